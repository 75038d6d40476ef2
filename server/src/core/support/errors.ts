/** The caller passed something that cannot be used. Nothing was changed. */
export class InputError extends Error {
  override readonly name = 'CacheFlagInputError';
}

/** The store did not confirm an operation. */
export class StoreError extends Error {
  override readonly name = 'CacheFlagStoreError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Users' text for a message: on one line, and short. */
export function quote(value: unknown): string {
  if (typeof value !== 'string') return describe(value);
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
}

function describe(value: unknown): string {
  if (Array.isArray(value)) return 'an array';
  if (typeof value === 'function') return 'a function';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}
