import { isRecord } from '../../core/support/guards';

const SEARCHED_LENGTH = 2000;
const NAMED = /\b(?:query|mutation)\s+(\w+)/;
const FIRST_FIELD = /\{\s*(?:\w+\s*:\s*)?(\w+)/;

/** The request's label in the admin panel: the operation's name, or else its first field. Never an argument's value. */
export function operationNameOf(operation: unknown): string {
  const { operationName, query } = isRecord(operation) ? operation : {};
  if (typeof operationName === 'string' && /^\w+$/.test(operationName)) return operationName;

  // Values come after the first bracket.
  const text = typeof query === 'string' ? query.slice(0, SEARCHED_LENGTH) : '';
  const [head = ''] = text.split(/[({]/, 1);
  return NAMED.exec(head)?.[1] ?? `{ ${FIRST_FIELD.exec(text)?.[1] ?? '…'} }`;
}
