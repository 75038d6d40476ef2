import type { FlagDoubt } from './flags';

/** What a fragment or cached response read of one content type. */
export interface Dependency {
  name: string;
  /** Whether any change to the type invalidates the fragment. */
  isWhole: boolean;
  /** Whether the fragment read a list, and so is invalidated when an entry joins, leaves or moves in that list. */
  isList: boolean;
  /** The titles of some entries that were read, if the admin may see them. `moreEntries` counts the other entries. */
  titles: string[];
  moreEntries: number;
}

export interface CachedItem {
  key: string;
  kind: 'fragment' | 'response';
  label: string;
  storedAt?: number;
  expiresAt?: number;
  bytes: number;
  /** `isFired` is false if no edit invalidates the flag. `nearMatch` is then a source flag that it may misspell. */
  flags: (FlagDoubt & { isFired: boolean })[];
  moreFlags: number;
  dependencies: Dependency[];
}

export interface FragmentsResponse {
  instance: string;
  /** Absent if the store cannot list. */
  entries?: CachedItem[];
  total: number;
  page: number;
  pageCount: number;
}
