import { Button, Dialog } from '@strapi/design-system';

import { useTranslate } from '../messages';

interface Props {
  title: string;
  text: string;
  action: string;
  onConfirm: () => void;
}

/** The content of a confirmation dialog. Render it inside a `Dialog.Root`. */
export function Confirm({ title, text, action, onConfirm }: Props) {
  const t = useTranslate();

  return (
    <Dialog.Content>
      <Dialog.Header>{title}</Dialog.Header>
      <Dialog.Body>
        <Dialog.Description>{text}</Dialog.Description>
      </Dialog.Body>
      <Dialog.Footer>
        <Dialog.Cancel>
          <Button fullWidth variant="tertiary">
            {t('cancel')}
          </Button>
        </Dialog.Cancel>
        <Dialog.Action>
          <Button fullWidth variant="danger-light" onClick={onConfirm}>
            {action}
          </Button>
        </Dialog.Action>
      </Dialog.Footer>
    </Dialog.Content>
  );
}
