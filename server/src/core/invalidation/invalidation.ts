import { EVERYTHING } from '../tags/tags';

export interface Invalidation {
  readonly flags: readonly string[];
  /** Dependencies and markers. */
  readonly tags: readonly string[];
  /** What the edge purges in place of the flags and tags. Only a write has it, and only if there are purgers. */
  readonly surrogateKeys?: readonly string[];
  /** Some of what it is about, for the activity log: a type's uid, and perhaps a documentId. */
  readonly subjects?: readonly { readonly uid: string; readonly documentId?: string }[];
}

/** The payload of both events. */
export interface InvalidationEvent {
  /** The flags that are invalidated. */
  flags: string[];
  /** Whether every cache is invalidated, whatever its flags. */
  all: boolean;
}

export const NOTHING: Invalidation = { flags: [], tags: [] };
export const ALL: Invalidation = { flags: [], tags: [EVERYTHING] };

export const isAll = ({ tags }: Invalidation): boolean => tags.includes(EVERYTHING);

/** What a store stamps for it. */
export function tagsOf(invalidation: Invalidation): string[] {
  return isAll(invalidation) ? [EVERYTHING] : [...invalidation.flags, ...invalidation.tags];
}
