import { Button, Flex, Typography } from '@strapi/design-system';
import { Check } from '@strapi/icons';
import { type FormEvent, useState } from 'react';

import type { SaveSettingsRequest, SettingField, SettingName, SettingsResponse } from '../../../server/src/contracts';
import { send, useAction, useResource } from '../api';
import { Card } from '../components/Card';
import { LeaveWarning } from '../components/LeaveWarning';
import { Loaded } from '../components/Loaded';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';
import { SettingInput } from './SettingInput';

type Changes = SaveSettingsRequest['changes'];
type Errors = Partial<Record<SettingName, string>>;

const GROUPS: ['caching' | 'durations' | 'paths', SettingName[]][] = [
  ['caching', ['responses.enabled', 'graphql.enabled', 'observe']],
  ['durations', ['responses.duration', 'graphql.duration']],
  ['paths', ['responses.include', 'responses.exclude', 'responses.ignoreParameters']],
];

/** The per-field errors of a failed save. Strapi's fetch client puts the response on the error that it throws. */
function fieldErrorsOf(failure: unknown): Errors | undefined {
  const { response } = failure as { response?: { data?: { error?: { details?: { fields?: Errors } } } } };
  return response?.data?.error?.details?.fields;
}

export function SettingsTab() {
  const resource = useResource<SettingsResponse>('/settings');
  return <Loaded resource={resource}>{(data) => <SettingsForm {...data} onSaved={resource.replace} />}</Loaded>;
}

function SettingsForm(props: SettingsResponse & { onSaved: (data: SettingsResponse) => void }) {
  const { fields, allowAdminChanges, hasGraphql, hasStrictParams, defaultDuration, onSaved } = props;
  const t = useTranslate();
  const { duration } = useFormats();
  const { isBusy, run } = useAction();
  const [typed, setTyped] = useState<Changes>({});
  const [errors, setErrors] = useState<Errors>({});

  const fallback = defaultDuration === undefined ? t('settings.forever') : duration(defaultDuration);
  const valueOf = ({ name, value }: SettingField) => typed[name] ?? value;
  const edited = fields.filter((field) => valueOf(field) !== field.value);
  const shown = fields.filter(({ name }) => hasGraphql || !name.startsWith('graphql.'));

  function save(event: FormEvent) {
    event.preventDefault();
    if (edited.length === 0 || isBusy) return;
    const changes: Changes = Object.fromEntries(edited.map((field) => [field.name, valueOf(field)]));
    void run(async () => {
      setErrors({});
      const saved = await send<SettingsResponse>('put', '/settings', { changes }).catch((failure: unknown) => {
        const refused = fieldErrorsOf(failure);
        setErrors(refused ?? {});
        throw refused ? new Error(t('settings.refused')) : failure;
      });
      onSaved(saved);
      return t('settings.saved');
    });
  }

  function inputOf(field: SettingField) {
    const { name, isLocked } = field;
    if (name === 'responses.ignoreParameters' && hasStrictParams)
      return <SettingInput key={name} {...field} value="" hint={t('settings.strictParams')} error={undefined} />;
    const onChange = (value: SettingField['value']) => {
      setTyped((latest) => ({ ...latest, [name]: value }));
      setErrors((latest) => ({ ...latest, [name]: undefined }));
    };
    return (
      <SettingInput
        key={name}
        {...field}
        value={valueOf(field)}
        hint={t(`setting.${name}.hint`, { fallback })}
        error={errors[name]}
        onChange={allowAdminChanges && !isLocked ? onChange : undefined}
      />
    );
  }

  return (
    <form onSubmit={save}>
      {edited.length > 0 && <LeaveWarning />}
      <Flex direction="column" alignItems="stretch" gap={4}>
        <Flex
          gap={4}
          justifyContent="space-between"
          position="sticky"
          top={0}
          zIndex={2}
          background="neutral100"
          paddingTop={2}
          paddingBottom={2}
        >
          <Typography role="status" variant="pi" textColor="neutral600">
            {t(allowAdminChanges ? 'settings.effect' : 'settings.readOnly')}{' '}
            {edited.length > 0 && t('sources.unsaved', { count: edited.length })}
          </Typography>
          {allowAdminChanges && (
            <Button type="submit" startIcon={<Check />} loading={isBusy} disabled={edited.length === 0}>
              {t('sources.save')}
            </Button>
          )}
        </Flex>
        {GROUPS.map(([group, names]) => (
          <Card key={group} title={t(`settings.${group}`)}>
            <Flex gap={6} wrap="wrap" alignItems="flex-start">
              {shown.filter(({ name }) => names.includes(name)).map(inputOf)}
            </Flex>
          </Card>
        ))}
      </Flex>
    </form>
  );
}
