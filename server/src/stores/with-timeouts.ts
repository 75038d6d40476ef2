import type { Store } from '../core/store/store';
import { withTimeout } from '../core/support/timeout';

/** Bounds each call to an app's own store, which may hang. */
export function withTimeouts(store: Store, ms: number): Store {
  const announce = store.announce?.bind(store);

  return {
    position: () => withTimeout(ms, store.position()),
    positionNow: store.positionNow?.bind(store),
    holds: (since, tags) => withTimeout(ms, store.holds(since, tags)),
    get: (key) => withTimeout(ms, store.get(key)),
    set: (key, fragment) => withTimeout(ms, store.set(key, fragment)),
    invalidate: (tags, announcements) => withTimeout(ms, store.invalidate(tags, announcements)),
    announce: announce && ((id, withinMs) => withTimeout(ms, announce(id, withinMs))),
    list: store.list?.bind(store),
    close: () => withTimeout(ms, store.close?.() ?? Promise.resolve()),
  };
}
