import { randomUUID } from 'node:crypto';

import type { GuardedStore } from '../store/guarded-store';

/** How long other instances can stay stale when a writer dies between its COMMIT and its invalidation. */
const CRASH_BOUND_MS = 5000;

/**
 * Tells a shared store that a write is about to commit, and repeats that until the write's invalidation is sent. If the
 * repeats stop without an invalidation, the store assumes that the writer died and invalidates everything.
 */
export class Announcement {
  readonly id = randomUUID();
  readonly made: Promise<void>;
  readonly #renewal: NodeJS.Timeout;

  constructor(store: GuardedStore) {
    const announce = (): Promise<void> => store.announce(this.id, CRASH_BOUND_MS);
    this.made = announce();
    this.#renewal = setInterval(() => void announce(), CRASH_BOUND_MS / 4).unref();
  }

  stopRenewing(): void {
    clearInterval(this.#renewal);
  }
}
