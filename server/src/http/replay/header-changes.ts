import type { OutgoingHttpHeader, ServerResponse } from 'node:http';

import { Patches } from '../../host/patches';

/** A response header that is set, or removed if it has no value. */
export type HeaderChange = readonly [name: string, value?: OutgoingHttpHeader];

/** Notes each change from now on, also one that sets a header to the value that it has. Call the result to stop. */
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

/** Gives equal lists one object. There are few different ones, unless callers make up origins. */
export function createSharing<T>(): (value: T) => T {
  let last: { text: string; value: T } | undefined;
  return (value) => {
    const text = JSON.stringify(value);
    if (last?.text !== text) last = { text, value };
    return last.value;
  };
}
