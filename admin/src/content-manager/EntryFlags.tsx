import { Button, Flex } from '@strapi/design-system';

import type { ElementFlagsResponse } from '../../../server/src/contracts';
import { InvalidatedList } from '../activity/InvalidatedList';
import { useInvalidate, useResource } from '../api';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Details } from '../components/Details';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { useFormats } from '../formats';
import { useTranslate } from '../messages';
import type { Allowed } from '../permissions';

interface Entry {
  uid: string;
  documentId: string;
}

const chipsOf = (flags: string[]) => flags.map((flag) => <Chip key={flag}>{flag}</Chip>);

function Flags({ uid, documentId }: Entry) {
  const t = useTranslate();
  const { relative } = useFormats();

  return (
    <Loaded resource={useResource<ElementFlagsResponse>(`/element?${new URLSearchParams({ uid, documentId })}`)}>
      {({ sourceFlags, dynamicFlags, lastChange }) => (
        <>
          <Note>{t('panel.hint')}</Note>
          {sourceFlags.length > 0 && <Chips label={t('panel.flags')}>{chipsOf(sourceFlags)}</Chips>}
          {lastChange?.ended && (
            <>
              <Note>
                {t('panel.lastChange', {
                  when: relative(Math.min(lastChange.at, Date.now())),
                })}
              </Note>
              <InvalidatedList {...lastChange.ended} />
            </>
          )}
          <Details summary={t('forDevelopers')}>
            <Chips>{chipsOf(dynamicFlags)}</Chips>
          </Details>
        </>
      )}
    </Loaded>
  );
}

/**
 * Shows an entry's flags and its last change. The last change is reloaded when `version` changes, and after the user
 * invalidates the entry.
 */
export function EntryFlags({
  uid,
  documentId,
  version,
  canRead,
  canInvalidate,
}: Entry & Allowed & { version: string }) {
  const t = useTranslate();
  const { isBusy, invalidate } = useInvalidate();

  return (
    <Flex direction="column" alignItems="stretch" gap={2} width="100%">
      {canRead && <Flags key={`${version} ${isBusy}`} uid={uid} documentId={documentId} />}
      {canInvalidate && (
        <Button
          fullWidth
          type="button"
          variant="tertiary"
          aria-busy={isBusy}
          onClick={() => void invalidate({ uid, documentIds: [documentId] }, t('panel.entries', { count: 1 }))}
        >
          {t('panel.invalidate')}
        </Button>
      )}
    </Flex>
  );
}
