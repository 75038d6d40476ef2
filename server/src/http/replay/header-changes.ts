import type { OutgoingHttpHeader, ServerResponse } from 'node:http';

import { Patches } from '../../host/patches';

/** A response header that is set, or removed if it has no value. */
export type HeaderChange = readonly [name: string, value?: OutgoingHttpHeader];

/** Records every later header change, even one that sets the current value. Call the returned function to stop. */
export function noteHeaderChanges(res: ServerResponse): () => HeaderChange[] {
  const changes: HeaderChange[] = [];
  const patches = new Patches();
  patches.wrap(res, 'setHeader', (set) => (name, value) => {
    changes.push([name, typeof value === 'object' ? [...value] : value]);
    return set.call(res, name, value);
  });
  patches.wrap(res, 'removeHeader', (remove) => (name) => {
    changes.push([name]);
    remove.call(res, name);
  });
  return () => {
    patches.undo();
    return changes;
  };
}

export function applyHeaderChanges(res: ServerResponse, changes: readonly HeaderChange[]): void {
  for (const [name, value] of changes) {
    if (value === undefined) res.removeHeader(name);
    else res.setHeader(name, Array.isArray(value) ? [...value] : value);
  }
}

/**
 * Returns a function that reuses the previous value if the next is equal, to save memory. Few values differ, unless
 * callers make up origins.
 */
export function createSharing<T>(): (value: T) => T {
  let last: { text: string; value: T } | undefined;
  return (value) => {
    const text = JSON.stringify(value);
    if (last?.text !== text) last = { text, value };
    return last.value;
  };
}
