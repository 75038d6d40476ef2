import { Button, Flex, Typography } from '@strapi/design-system';
import { WarningCircle } from '@strapi/icons';

import type { Entry } from '../../../server/src/contracts';
import { useInvalidate } from '../api';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';

/** Without `onInvalidated` it has no button. */
export function EntryRow({ entry, onInvalidated }: { entry: Entry; onInvalidated?: () => void }) {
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
  const warning = {
    tone: 'warning',
    note: t('entries.unfired'),
    icon: <WarningCircle width="1.2rem" height="1.2rem" fill="warning700" />,
  } as const;

  return (
    <Row>
      <Flex direction="column" alignItems="flex-start" gap={1} flex="1 1 28rem">
        <Typography fontWeight="semiBold">{label}</Typography>
        <Note>{facts.filter(Boolean).join(' · ')}</Note>
        {flags.length > 0 && (
          <Chips label={t('entries.flags')} more={moreFlags}>
            {flags.map(({ flag, isFired }) => (
              <Chip key={flag} {...(isFired ? {} : warning)}>
                {flag}
              </Chip>
            ))}
          </Chips>
        )}
        {dependencies.length > 0 && (
          <Chips label={t('entries.dependencies')}>
            {dependencies.map(({ name, isWhole }) => (
              <Chip key={name}>{isWhole ? t('entries.whole', { name }) : name}</Chip>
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
