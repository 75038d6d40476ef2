import { Box, Button, Flex, TextInput, Typography } from '@strapi/design-system';
import { Lock } from '@strapi/icons';
import type { ChangeEvent } from 'react';
import { styled } from 'styled-components';

import type { Source } from '../../../server/src/contracts';
import { useInvalidate } from '../api';
import { Chip } from '../components/Chip';
import { useTranslate } from '../messages';

const Row = styled.li`
  display: flex;
  flex-wrap: wrap;
  align-items: center;
  gap: ${({ theme }) => `${theme.spaces[2]} ${theme.spaces[4]}`};
  padding: ${({ theme }) => `${theme.spaces[3]} 0`};
  border-top: 1px solid ${({ theme }) => theme.colors.neutral150};
  overflow-wrap: anywhere;
`;

interface Props {
  source: Source;
  name: string;
  text: string;
  isEdited: boolean;
  /** Without it, the flags are read-only. */
  onChange?: (text: string) => void;
  canInvalidate: boolean;
}

export function SourceRow({ source, name, text, isEdited, onChange, canInvalidate }: Props) {
  const t = useTranslate();
  const { isBusy, invalidate } = useInvalidate();

  return (
    <Row>
      <Flex direction="column" alignItems="flex-start" flex="1 1 22rem">
        <Typography fontWeight="semiBold">{name}</Typography>
        <Typography variant="pi" textColor="neutral600">
          {source.id}
        </Typography>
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
