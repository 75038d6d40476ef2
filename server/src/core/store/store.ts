/** A reading of the store's counter. A store that loses its counter or its stamps starts a new epoch. */
export interface Position {
  readonly epoch: string;
  readonly sequence: number;
}

export interface Fragment {
  /** Never changed after it is stored. */
  readonly body: Buffer;
  /** The fragment's flags and dependencies. To a store they are opaque, case-sensitive text. */
  readonly tags: readonly string[];
  /** The position noted before the computation started. */
  readonly since: Position;
  /** Milliseconds since 1970, or `Infinity`. */
  readonly expiresAt: number;
  /** For the admin panel. A store may drop it. */
  readonly about?: { readonly label: string; readonly storedAt: number };
}

/**
 * Validity by sequence: `invalidate` advances the counter and stamps its tags with the new value. A fragment is valid
 * while none of its tags has a stamp later than its `since`. Every method reflects each `invalidate` that returned
 * before the method was called, in any process. A store that is unsure answers "not valid", or throws.
 */
export interface Store {
  position(): Promise<Position>;
  /** A synchronous `position` for faster hits. `undefined` if the store would need I/O to know the position. */
  positionNow?(): Position | undefined;
  /** Whether none of `tags` has been invalidated after `since`. */
  holds(since: Position, tags: readonly string[]): Promise<boolean>;
  /** Returns only a fragment that is valid and has not expired. */
  get(key: string): Promise<Fragment | undefined>;
  /** May drop the fragment. */
  set(key: string, fragment: Fragment): Promise<void>;
  /** Also withdraws `announcements`, which are ids that were passed to `announce`. */
  invalidate(tags: readonly string[], announcements?: readonly string[]): Promise<void>;
  /**
   * For shared stores: a write is about to commit. Unless `id` is withdrawn or announced again within `withinMs`, the
   * writer has died, and everything stored so far must count as invalidated.
   */
  announce?(id: string, withinMs: number): Promise<void>;
  /**
   * For the admin panel: the fragments in this process's memory that were valid when the store last checked, most
   * recently used first.
   */
  list?(): Iterable<readonly [key: string, fragment: Fragment]>;
  close?(): Promise<void>;
}

export function samePosition(a: Position, b: Position): boolean {
  return a.sequence === b.sequence && a.epoch === b.epoch;
}
