import { randomUUID } from 'node:crypto';

import type { Store } from '../core/store/store';
import { Shelf } from './local/local-entries';
import { Stamps } from './local/stamps';

/** The part of the size limit that stamps may take. */
export const STAMP_SHARE = 0.1;

/** Keeps everything in this process, within `maxSize` bytes. No other process sees its invalidations. */
export function createMemoryStore({ maxSize }: { maxSize: number }): Store {
  const stampSize = Math.ceil(maxSize * STAMP_SHARE);
  const stamps = new Stamps(randomUUID(), stampSize);
  const shelf = new Shelf(maxSize - stampSize);

  return {
    position: () => Promise.resolve(stamps.position),
    positionNow: () => stamps.position,
    holds: (since, tags) => Promise.resolve(stamps.holds(since, tags)),
    get: (key) => Promise.resolve(shelf.take(key, stamps)),
    list: () => shelf.list(stamps),
    set(key, fragment) {
      // A slow computation must not displace the result of a later one.
      if (stamps.holds(fragment.since, fragment.tags)) shelf.put(key, fragment);
      return Promise.resolve();
    },
    invalidate(tags) {
      if (tags.length > 0) stamps.stamp(tags, stamps.position.sequence + 1);
      return Promise.resolve();
    },
  };
}
