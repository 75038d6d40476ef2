import { randomUUID } from 'node:crypto';

import type { BuiltInStore } from '../core/store/built-in-store';
import { LocalFragments, type OnInvalidated } from './local/local-fragments';
import { Stamps } from './local/stamps';

/** The part of the size limit that stamps may take. */
export const STAMP_SHARE = 0.1;

/** Keeps everything in this process, within `maxSize` bytes. No other process sees its invalidations. */
export function createMemoryStore({
  maxSize,
  onInvalidated,
}: {
  maxSize: number;
  onInvalidated?: OnInvalidated;
}): BuiltInStore {
  const stampSize = Math.ceil(maxSize * STAMP_SHARE);
  const stamps = new Stamps(randomUUID(), stampSize);
  const fragments = new LocalFragments(maxSize - stampSize, onInvalidated);

  return {
    position: () => Promise.resolve(stamps.position),
    positionNow: () => stamps.position,
    holds: (since, tags) => Promise.resolve(stamps.holds(since, tags)),
    get: (key) => Promise.resolve(fragments.get(key, stamps)),
    getNow: (key) => fragments.get(key, stamps),
    list: () => fragments.list(stamps),
    set(key, fragment) {
      // A slow computation must not displace the result of a later one.
      if (stamps.holds(fragment.since, fragment.tags)) fragments.put(key, fragment);
      return Promise.resolve();
    },
    invalidate(tags) {
      if (tags.length > 0) stamps.stamp(tags, stamps.position.sequence + 1);
      return Promise.resolve();
    },
  };
}
