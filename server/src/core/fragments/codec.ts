import { deserialize, serialize } from 'node:v8';

import { isPlainObject } from '../support/guards';

/** Throws for a value that would not come back the same, such as a function or a class instance. */
export function encode(value: unknown): Buffer {
  assertPlain(value, new Set());
  return serialize(value);
}

export function decode(body: Buffer): unknown {
  // Buffers in the result are views of the input, so the input must be the caller's own copy.
  return deserialize(Buffer.from(body));
}

function assertPlain(value: unknown, seen: Set<object>): void {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);

  if (value instanceof Date || value instanceof RegExp || ArrayBuffer.isView(value)) return;
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) {
    for (const item of value) assertPlain(item, seen);
  } else if (isPlainObject(value)) {
    for (const item of Object.values(value)) assertPlain(item, seen);
  } else {
    throw new TypeError(`an instance of ${value.constructor.name} is not plain data`);
  }
}
