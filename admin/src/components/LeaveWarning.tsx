import { Dialog } from '@strapi/design-system';
import { useEffect, useRef } from 'react';
import { useBlocker } from 'react-router-dom';

import { useTranslate } from '../messages';
import { Confirm } from './Confirm';

/**
 * Asks for confirmation before the user navigates away, within the admin panel or out of it. Render it while there are
 * unsaved changes.
 */
export function LeaveWarning() {
  const t = useTranslate();
  const blocker = useBlocker(
    ({ currentLocation: from, nextLocation: to }) => from.pathname + from.search !== to.pathname + to.search,
  );
  // Both Confirm and Cancel call `onOpenChange`. This ref records that the user chose Confirm.
  const leaves = useRef(false);

  useEffect(() => {
    const warn = (event: BeforeUnloadEvent) => event.preventDefault();
    window.addEventListener('beforeunload', warn);
    return () => window.removeEventListener('beforeunload', warn);
  }, []);

  return (
    <Dialog.Root
      open={blocker.state === 'blocked'}
      onOpenChange={() => (leaves.current ? blocker.proceed?.() : blocker.reset?.())}
    >
      <Confirm
        title={t('leave.title')}
        text={t('leave.text')}
        action={t('leave.confirm')}
        onConfirm={() => (leaves.current = true)}
      />
    </Dialog.Root>
  );
}
