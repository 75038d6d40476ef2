import { Button, EmptyStateLayout, Flex, Typography } from '@strapi/design-system';
import { Check } from '@strapi/icons';
import { type FormEvent, useState } from 'react';

import {
  type SaveSourcesRequest,
  type Source,
  SOURCE_GROUPS,
  type SourcesResponse,
} from '../../../server/src/contracts';
import { send, useAction, useResource } from '../api';
import { Card } from '../components/Card';
import { Filter } from '../components/Filter';
import { LeaveWarning } from '../components/LeaveWarning';
import { Loaded } from '../components/Loaded';
import { type MessageId, type Translate, useTranslate } from '../messages';
import { SourceRow } from './SourceRow';

const ELEMENT_TYPES = new Map<string, MessageId>([
  ['type:entry', 'sources.type.entry'],
  ['type:asset', 'sources.type.asset'],
  ['type:user', 'sources.type.user'],
]);

const savedText = ({ storedFlags }: Source): string => storedFlags.join(', ');

function nameOf({ id, name }: Source, t: Translate): string {
  const message = ELEMENT_TYPES.get(id);
  return message ? t(message) : name;
}

interface Props {
  canEdit: boolean;
  canInvalidate: boolean;
}

export function Sources(props: Props) {
  const resource = useResource<SourcesResponse>('/sources');
  return (
    <Loaded resource={resource}>{(data) => <SourcesForm {...props} {...data} onSaved={resource.replace} />}</Loaded>
  );
}

function SourcesForm(props: Props & SourcesResponse & { onSaved: (data: SourcesResponse) => void }) {
  const { sources, typos, allowAdminChanges, canEdit, canInvalidate, onSaved } = props;
  const t = useTranslate();
  const { isBusy, run } = useAction();
  const [filter, setFilter] = useState('');
  const [typed, setTyped] = useState<ReadonlyMap<string, string>>(new Map());

  const isEditable = canEdit && allowAdminChanges;
  const textOf = (source: Source): string => typed.get(source.id) ?? savedText(source);
  const edited = sources.filter((source) => textOf(source) !== savedText(source));
  const shown = sources.filter((source) =>
    [nameOf(source, t), source.id, ...source.flags].some((text) =>
      text.toLowerCase().includes(filter.trim().toLowerCase()),
    ),
  );

  function save(event: FormEvent) {
    event.preventDefault();
    if (edited.length === 0 || isBusy) return;
    const request: SaveSourcesRequest = {
      edits: edited.map((source) => ({ id: source.id, from: source.storedFlags, to: textOf(source) })),
    };
    void run(async () => {
      onSaved(await send<SourcesResponse>('put', '/sources', request));
      // Keep the edits that the user typed while the save request was in flight.
      setTyped((latest) => new Map([...latest].filter(([id, text]) => typed.get(id) !== text)));
      return t('sources.saved');
    });
  }

  return (
    <form onSubmit={save}>
      {edited.length > 0 && <LeaveWarning />}
      <Flex direction="column" alignItems="stretch" gap={4}>
        <Flex
          gap={4}
          wrap="wrap"
          justifyContent="space-between"
          position="sticky"
          top={0}
          zIndex={1}
          background="neutral100"
          paddingTop={2}
          paddingBottom={2}
        >
          <Filter label={t('sources.filter')} value={filter} onChange={setFilter} />
          <Flex gap={3} marginLeft="auto">
            <Typography role="status" variant="pi" textColor="neutral600">
              {!allowAdminChanges && t('sources.readOnly')}
              {edited.length > 0 && t('sources.unsaved', { count: edited.length })}
            </Typography>
            {isEditable && (
              <Button type="submit" startIcon={<Check />} loading={isBusy} disabled={edited.length === 0}>
                {t('sources.save')}
              </Button>
            )}
          </Flex>
        </Flex>

        {shown.length === 0 && <EmptyStateLayout content={t('sources.noMatch', { filter })} />}
        {SOURCE_GROUPS.map((group) => {
          const members = shown.filter((source) => source.group === group);
          const isExpected = filter === '' && group !== 'missing' && group !== 'internalTypes';
          if (members.length === 0 && !isExpected) return null;
          return (
            <Card key={group} title={t(`group.${group}`)} hint={t(`group.${group}.hint`)}>
              {members.length === 0 && <Typography textColor="neutral600">{t('group.empty')}</Typography>}
              <ul>
                {members.map((source) => (
                  <SourceRow
                    key={source.id}
                    source={source}
                    name={nameOf(source, t)}
                    text={textOf(source)}
                    isEdited={edited.includes(source)}
                    typos={typos.filter(({ flag }) => source.flags.includes(flag))}
                    onChange={
                      isEditable ? (text) => setTyped((latest) => new Map(latest).set(source.id, text)) : undefined
                    }
                    canInvalidate={canInvalidate}
                  />
                ))}
              </ul>
            </Card>
          );
        })}
      </Flex>
    </form>
  );
}
