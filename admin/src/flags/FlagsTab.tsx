import type { Allowed } from '../permissions';
import { InvalidateFlagsForm } from './InvalidateFlagsForm';
import { Sources } from './Sources';

export function FlagsTab({ canRead, canEdit, canInvalidate }: Allowed) {
  return (
    <>
      {canInvalidate && <InvalidateFlagsForm />}
      {canRead && <Sources canEdit={canEdit} canInvalidate={canInvalidate} />}
    </>
  );
}
