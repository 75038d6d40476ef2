import type { Fragment, Position } from './store';

/** What a shared store knew when it last reached the database. `responses.staleIfError` answers from it. */
export interface LastReading {
  /** How long ago that reading began. */
  readonly ageMs: number;
  holds(since: Position, tags: readonly string[]): boolean;
  get(key: string): Fragment | undefined;
}

/** Hides the fragments that carry an `owed` tag: one that this process invalidated, but could not send to the store. */
export function withoutOwed(reading: LastReading, owed: ReadonlySet<string>): LastReading {
  const isOwed = (tags: readonly string[]): boolean => tags.some((tag) => owed.has(tag));
  return {
    ageMs: reading.ageMs,
    holds: (since, tags) => !isOwed(tags) && reading.holds(since, tags),
    get(key) {
      const fragment = reading.get(key);
      return fragment && !isOwed(fragment.tags) ? fragment : undefined;
    },
  };
}
