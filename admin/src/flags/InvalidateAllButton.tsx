import { Button, Dialog } from '@strapi/design-system';
import { Trash } from '@strapi/icons';

import { useInvalidate } from '../api';
import { Confirm } from '../components/Confirm';
import { useTranslate } from '../messages';

export function InvalidateAllButton() {
  const t = useTranslate();
  const { isBusy, invalidate } = useInvalidate();

  return (
    <Dialog.Root>
      <Dialog.Trigger>
        <Button variant="danger-light" startIcon={<Trash />} aria-busy={isBusy}>
          {t('invalidate.all')}
        </Button>
      </Dialog.Trigger>
      <Confirm
        title={t('invalidate.all.title')}
        text={t('invalidate.all.text')}
        action={t('invalidate.all.confirm')}
        onConfirm={() => void invalidate({ all: true })}
      />
    </Dialog.Root>
  );
}
