import type { GuardedStore } from '../core/guarded-store';
import { type Position, samePosition } from '../core/store';

/** Something that this process keeps beside the store, under the store's rules. */
export interface Remembered {
  readonly tags: readonly string[];
  readonly expiresAt: number;
  /** The latest position at which it was known to hold. */
  since: Position;
}

/** Costs one reading of the position, unless something has been invalidated since the last check. */
export async function stillHolds(store: GuardedStore, remembered: Remembered): Promise<boolean> {
  const now = await store.position();
  if (!now) return false;
  if (!samePosition(now, remembered.since)) {
    if (!(await store.holds(remembered.since, remembered.tags))) return false;
    remembered.since = now;
  }
  return Date.now() < remembered.expiresAt;
}
