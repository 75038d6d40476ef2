/** Source flags, and invalidating by hand. */

/** `internalTypes` are hidden from editors, and listed only with flags. `missing` sources have flags but are gone. */
export const SOURCE_GROUPS = [
  'collectionTypes',
  'singleTypes',
  'folders',
  'roles',
  'elementTypes',
  'internalTypes',
  'missing',
] as const;

export type SourceGroup = (typeof SOURCE_GROUPS)[number];

export interface Source {
  id: string;
  group: SourceGroup;
  name: string;
  /** Every flag that a change to the source invalidates: `configFlags` and `storedFlags`. */
  flags: string[];
  /** From `config/plugins`. */
  configFlags: string[];
  /** From the admin panel or `sources.set`. */
  storedFlags: string[];
}

/** A flag that is not known to be in use. */
export interface FlagDoubt {
  flag: string;
  /** A flag in use that it looks like a typo of. */
  nearMatch?: string;
}

export interface SourcesResponse {
  sources: Source[];
  allowAdminChanges: boolean;
  /** Source flags that no fragment has carried since this instance started. */
  unusedFlags: string[];
  /** The `unusedFlags` that look like a typo of a flag that a fragment has carried. */
  typos: FlagDoubt[];
}

/** Only the difference between `from` and `to` is applied, so another admin's changes survive. */
export interface SourceEdit {
  id: string;
  from: string[];
  to: string;
}

export interface SaveSourcesRequest {
  edits: SourceEdit[];
}

export type InvalidateRequest =
  { flags: string } | { source: string } | { uid: string; documentIds: string[] } | { key: string } | { all: true };

export interface InvalidateResponse {
  /** The flags that were invalidated. */
  flags: string[];
  /** Whether every cache was invalidated. */
  all: boolean;
  /** For the admin panel: those of `flags` that no source has, and that no fragment has carried on this instance. */
  unknown?: FlagDoubt[];
}
