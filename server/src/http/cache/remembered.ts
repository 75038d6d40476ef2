import type { GuardedStore } from '../../core/store/guarded-store';
import { type Position, samePosition } from '../../core/store/store';
import type { Exchange } from '../exchange';
import type { Context } from '../koa';

/** Something that this process keeps outside the store, such as an authentication. It is valid as a fragment is. */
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

/** What the whole answer rests on: the response, and the caller's right to it. `undefined` if either is not cached. */
export function validityOf(ctx: Context, { cached, authentication }: Exchange): Remembered | undefined {
  if (!cached || (ctx.state.auth && !authentication)) return undefined;
  const { fragment, response } = cached;
  if (authentication && authentication.since.epoch !== fragment.since.epoch) return undefined;

  const { since } =
    authentication && authentication.since.sequence < fragment.since.sequence ? authentication : fragment;
  const tags = [...fragment.tags, ...(authentication?.tags ?? [])];
  return { since, tags, expiresAt: Math.min(fragment.expiresAt, response.freshUntil ?? Infinity) };
}
