import { Box, Button, Flex, TextInput, Typography } from '@strapi/design-system';
import { Lock } from '@strapi/icons';
import type { ChangeEvent } from 'react';

import type { FlagDoubt, Source } from '../../../server/src/contracts';
import { useInvalidate } from '../api';
import { Chip } from '../components/Chip';
import { Note } from '../components/Note';
import { Row } from '../components/Row';
import { useTranslate } from '../messages';

interface Props {
  source: Source;
  name: string;
  text: string;
  isEdited: boolean;
  typos: FlagDoubt[];
  /** Without `onChange`, the flags are read-only. */
  onChange?: (text: string) => void;
  canInvalidate: boolean;
}

export function SourceRow({ source, name, text, isEdited, typos, onChange, canInvalidate }: Props) {
  const t = useTranslate();
  const { isBusy, invalidate } = useInvalidate();

  return (
    <Row>
      <Flex direction="column" alignItems="flex-start" flex="1 1 22rem">
        <Typography fontWeight="semiBold">{name}</Typography>
        <Note>{source.id}</Note>
      </Flex>
      <Flex gap={2} wrap="wrap" flex="3 1 24rem">
        {source.configFlags.map((flag) => (
          <Chip key={flag} icon={<Lock width="1.2rem" height="1.2rem" fill="neutral600" />} note={t('sources.locked')}>
            {flag}
          </Chip>
        ))}
        <Box flex="1 1 14rem">
          <TextInput
            size="S"
            aria-label={t('sources.flagsOf', { name })}
            placeholder={source.configFlags.length === 0 ? t('sources.noFlags') : undefined}
            value={text}
            disabled={!onChange}
            onChange={(event: ChangeEvent<HTMLInputElement>) => onChange?.(event.target.value)}
          />
        </Box>
        {typos.map(({ flag, nearMatch = '' }) => (
          <Box key={flag} width="100%">
            <Note tone="warning">{t('sources.typo', { flag, nearMatch })}</Note>
          </Box>
        ))}
      </Flex>
      {canInvalidate && (
        <Button
          type="button"
          variant="tertiary"
          aria-label={t('sources.invalidateOf', { name })}
          aria-busy={isBusy}
          title={isEdited ? t('sources.saveFirst') : undefined}
          disabled={isEdited}
          onClick={() => void invalidate({ source: source.id }, name)}
        >
          {t('sources.invalidate')}
        </Button>
      )}
    </Row>
  );
}
