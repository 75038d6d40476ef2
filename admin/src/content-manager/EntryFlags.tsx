import { Button, Flex } from '@strapi/design-system';

import type { ElementFlagsResponse } from '../../../server/src/contracts';
import { useInvalidate, useResource } from '../api';
import { Chip } from '../components/Chip';
import { Chips } from '../components/Chips';
import { Loaded } from '../components/Loaded';
import { Note } from '../components/Note';
import { useTranslate } from '../messages';
import type { Allowed } from '../permissions';

interface Entry {
  uid: string;
  documentId: string;
}

function Flags({ uid, documentId }: Entry) {
  const t = useTranslate();

  return (
    <Loaded resource={useResource<ElementFlagsResponse>(`/element?${new URLSearchParams({ uid, documentId })}`)}>
      {({ sourceFlags, dynamicFlags }) => (
        <>
          <Note>{t('panel.hint')}</Note>
          <Chips>
            {[...sourceFlags, ...dynamicFlags].map((flag) => (
              <Chip key={flag}>{flag}</Chip>
            ))}
          </Chips>
        </>
      )}
    </Loaded>
  );
}

export function EntryFlags({ uid, documentId, canRead, canInvalidate }: Entry & Allowed) {
  const t = useTranslate();
  const { isBusy, invalidate } = useInvalidate();

  return (
    <Flex direction="column" alignItems="stretch" gap={2} width="100%">
      {canRead && <Flags uid={uid} documentId={documentId} />}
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
