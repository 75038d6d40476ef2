import type { GuardedStore } from '../../core/store/guarded-store';
import { type Position, samePosition } from '../../core/store/store';
import type { Answer } from './stored-response';

/** Something that this process keeps outside the store, such as an authentication. It is valid as a fragment is. */
export interface Validity {
  readonly tags: readonly string[];
  readonly expiresAt: number;
  /** The latest position at which it was known to hold. */
  since: Position;
}

/** Whether it is known to hold at the present position, with no promise. Those are a good part of a hit's cost. */
export function isValidAt(present: Position | undefined, { since, expiresAt }: Validity, now = Date.now()): boolean {
  return present !== undefined && samePosition(present, since) && now < expiresAt;
}

/** If it holds, `since` moves up to the present, so the next check is cheap unless there was an invalidation. */
export async function isStillValid(store: GuardedStore, remembered: Validity): Promise<boolean> {
  const now = await store.position();
  if (!now) return false;
  if (!samePosition(now, remembered.since)) {
    if (!(await store.holds(remembered.since, remembered.tags))) return false;
    remembered.since = now;
  }
  return Date.now() < remembered.expiresAt;
}

/** What a response and the caller's right to it rest on. `expiresAt` is the response's alone. */
export function joinValidity({ fragment, response }: Answer, access: Validity | undefined): Validity | undefined {
  if (access && access.since.epoch !== fragment.since.epoch) return undefined;
  const { since } = access && access.since.sequence < fragment.since.sequence ? access : fragment;
  const tags = [...fragment.tags, ...(access?.tags ?? [])];
  return { since, tags, expiresAt: Math.min(fragment.expiresAt, response.freshUntil ?? Infinity) };
}
