import { Box, Field, Flex, Switch, Textarea, TextInput, Typography } from '@strapi/design-system';
import { Lock } from '@strapi/icons';
import { type ChangeEvent, useId } from 'react';
import { styled } from 'styled-components';

import type { SettingField, SettingValue } from '../../../server/src/contracts';
import { Chip } from '../components/Chip';
import { useTranslate } from '../messages';

/** A switch that is grey when off. Strapi's `Switch` is red when off, which looks like an error. */
const QuietSwitch = styled(Switch)`
  &[data-state='unchecked']:not([data-disabled]) {
    background-color: ${({ theme }) => theme.colors.neutral500};
  }
`;

interface Props extends SettingField {
  hint: string;
  error: string | undefined;
  /** Without `onChange`, the setting is read-only. */
  onChange?: (value: SettingValue) => void;
}

export function SettingInput({ name, value, isLocked, hint, error, onChange }: Props) {
  const t = useTranslate();
  const id = useId();
  const Input = name.endsWith('duration') ? TextInput : Textarea;

  return (
    <Box flex="1 1 26rem" minWidth={0}>
      <Field.Root id={id} name={name} hint={hint} error={error}>
        <Flex gap={2} wrap="wrap" minHeight="2.6rem">
          <Field.Label>{t(`setting.${name}`)}</Field.Label>
          {isLocked && (
            <Chip icon={<Lock width="1.2rem" height="1.2rem" fill="neutral600" />} note={t('sources.locked')}>
              config/plugins
            </Chip>
          )}
        </Flex>
        {typeof value === 'boolean' ? (
          <Flex gap={3}>
            <QuietSwitch
              id={id}
              aria-label={t(`setting.${name}`)}
              aria-describedby={`${id}-${error ? 'error' : 'hint'}`}
              checked={value}
              disabled={!onChange}
              onCheckedChange={onChange}
            />
            <Typography aria-hidden>{t(value ? 'health.on' : 'health.off')}</Typography>
          </Flex>
        ) : (
          <Input
            value={value}
            disabled={!onChange}
            spellCheck={false}
            onChange={(event: ChangeEvent<HTMLInputElement | HTMLTextAreaElement>) => onChange?.(event.target.value)}
          />
        )}
        <Field.Hint />
        <Field.Error />
      </Field.Root>
    </Box>
  );
}
