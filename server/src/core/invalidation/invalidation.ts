import { EVERYTHING } from '../tags/tags';

export interface Invalidation {
  readonly flags: readonly string[];
  /** The tags that are not flags: database dependencies, and markers such as `EVERYTHING`. */
  readonly tags: readonly string[];
  /** What CDNs purge in place of `flags` and `tags`. Set only for database writes, and only if there are purgers. */
  readonly surrogateKeys?: readonly string[];
  /** A sample of the changed types and documents, for the activity log. */
  readonly subjects?: readonly { readonly uid: string; readonly documentId?: string }[];
}

/** The payload of the events that are emitted before and after an invalidation. */
export interface InvalidationEvent {
  /** The flags that are invalidated. */
  flags: string[];
  /** Whether every cache is invalidated, whatever its flags. */
  all: boolean;
}

export const NOTHING: Invalidation = { flags: [], tags: [] };
export const ALL: Invalidation = { flags: [], tags: [EVERYTHING] };

export const isAll = ({ tags }: Invalidation): boolean => tags.includes(EVERYTHING);

/** The tags that the store must record as invalidated. */
export function tagsOf(invalidation: Invalidation): string[] {
  return isAll(invalidation) ? [EVERYTHING] : [...invalidation.flags, ...invalidation.tags];
}
