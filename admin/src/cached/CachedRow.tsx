import { Button, Flex, Typography } from '@strapi/design-system';

import type { CachedItem, Dependency } from '../../../server/src/contracts';
import { useInvalidate } from '../api';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { type Translate, useTranslate } from '../messages';

function wordsFor({ name, isWhole, isList, titles, moreEntries }: Dependency, t: Translate): string[] {
  if (isWhole) return [t('entries.whole', { name })];
  const words = [
    ...titles.map((title) => t('titled', { name, title })),
    ...(moreEntries > 0
      ? [t(titles.length > 0 ? 'entries.further' : 'entries.some', { name, count: moreEntries })]
      : []),
    ...(isList ? [t('entries.list', { name })] : []),
  ];
  return words.length > 0 ? words : [name];
}

/** One fragment or cached response. Without `onInvalidated`, the row has no Invalidate button. */
export function CachedRow({ entry, onInvalidated }: { entry: CachedItem; onInvalidated?: () => void }) {
  const { key, kind, label, storedAt, expiresAt, flags, moreFlags, dependencies } = entry;
  const t = useTranslate();
  const { relative, bytes } = useFormats();
  const { isBusy, invalidate } = useInvalidate();
  const facts = [
    t(`entries.${kind}`),
    bytes(entry.bytes),
    storedAt && t('entries.stored', { when: relative(Math.min(storedAt, Date.now())) }),
    expiresAt ? t('entries.expires', { when: relative(expiresAt) }) : t('entries.noExpiry'),
  ];

  return (
    <Row>
      <Flex direction="column" alignItems="flex-start" gap={1} flex="1 1 28rem">
        <Typography fontWeight="semiBold">{label}</Typography>
        <Note>{facts.filter(Boolean).join(' · ')}</Note>
        {flags.length > 0 && (
          <Chips label={t('entries.flags')} more={moreFlags}>
            {flags.map(({ flag }) => (
              <Chip key={flag}>{flag}</Chip>
            ))}
          </Chips>
        )}
        {flags.map(
          ({ flag, nearMatch }) =>
            nearMatch && (
              <Note key={flag} tone="warning">
                {t('entries.typo', { flag, nearMatch })}
              </Note>
            ),
        )}
        {dependencies.length > 0 && (
          <Chips label={t('entries.dependencies')}>
            {[...new Set(dependencies.flatMap((dependency) => wordsFor(dependency, t)))].map((words) => (
              <Chip key={words}>{words}</Chip>
            ))}
          </Chips>
        )}
        {flags.length + dependencies.length === 0 && <Note>{t('entries.cold')}</Note>}
      </Flex>
      {onInvalidated && (
        <Button
          variant="tertiary"
          aria-label={t('sources.invalidateOf', { name: label })}
          aria-busy={isBusy}
          onClick={() => void invalidate({ key }, label).then(onInvalidated)}
        >
          {t('sources.invalidate')}
        </Button>
      )}
    </Row>
  );
}
