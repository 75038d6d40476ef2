import type { Store } from '../core/store/store';

/** Keeps nothing. */
export function createNoneStore(): Store {
  let sequence = 0;

  return {
    position: () => Promise.resolve({ epoch: 'none', sequence }),
    holds: () => Promise.resolve(false),
    get: () => Promise.resolve(undefined),
    list: () => [],
    set: () => Promise.resolve(),
    invalidate() {
      sequence += 1;
      return Promise.resolve();
    },
  };
}
