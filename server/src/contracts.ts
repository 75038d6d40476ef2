/** What the server and the admin panel say to each other. It imports nothing, so that both can import it. */

export const PLUGIN_ID = 'cache-flag';

export const ACTIONS = {
  read: 'plugin::cache-flag.read',
  edit: 'plugin::cache-flag.edit',
  invalidate: 'plugin::cache-flag.invalidate',
} as const;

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
  /** Every flag that it fires: `configFlags` and `storedFlags`. */
  flags: string[];
  /** From `config/plugins`. */
  configFlags: string[];
  /** From the admin panel or `sources.set`. */
  storedFlags: string[];
}

export interface SourcesResponse {
  sources: Source[];
  allowAdminChanges: boolean;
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

export type InvalidateRequest = { flags: string } | { source: string } | { all: true };

export interface InvalidateResponse {
  /** The flags that were invalidated. */
  flags: string[];
  /** Whether every cache was invalidated. */
  all: boolean;
}
