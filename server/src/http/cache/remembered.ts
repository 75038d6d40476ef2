import type { GuardedStore } from '../../core/store/guarded-store';
import { type Position, samePosition } from '../../core/store/store';
import type { Answer } from './stored-response';

/**
 * The tags and expiry of a value kept outside the store, such as an authentication. It is invalidated like a fragment.
 */
export interface Validity {
  readonly tags: readonly string[];
  readonly expiresAt: number;
  /** The latest store position at which the value was known to be valid. */
  since: Position;
}

/**
 * Whether the value is known to be valid at `present`. Synchronous, because promises are a large share of a hit's cost.
 */
export function isValidAt(present: Position | undefined, { since, expiresAt }: Validity, now = Date.now()): boolean {
  return present !== undefined && samePosition(present, since) && now < expiresAt;
}

/** Asks the store. If the value is valid, `since` advances, so checks are cheap until the next invalidation. */
export async function isStillValid(store: GuardedStore, remembered: Validity): Promise<boolean> {
  const now = await store.position();
  if (!now) return false;
  if (!samePosition(now, remembered.since)) {
    if (!(await store.holds(remembered.since, remembered.tags))) return false;
    remembered.since = now;
  }
  return Date.now() < remembered.expiresAt;
}

/**
 * Combines the validity of a response with that of the caller's authentication. `expiresAt` is the response's alone.
 */
export function joinValidity({ fragment, response }: Answer, access: Validity | undefined): Validity | undefined {
  if (access && access.since.epoch !== fragment.since.epoch) return undefined;
  const { since } = access && access.since.sequence < fragment.since.sequence ? access : fragment;
  const tags = [...fragment.tags, ...(access?.tags ?? [])];
  return { since, tags, expiresAt: Math.min(fragment.expiresAt, response.freshUntil ?? Infinity) };
}
