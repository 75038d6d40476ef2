/** What the server and the admin panel say to each other. It imports nothing, so that both can import it. */

export const PLUGIN_ID = 'cache-flag';

export const ACTIONS = {
  read: 'plugin::cache-flag.read',
  edit: 'plugin::cache-flag.edit',
  invalidate: 'plugin::cache-flag.invalidate',
  settings: 'plugin::cache-flag.settings',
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

/** The settings that the admin panel can change, by their keys in the config. */
export const SETTING_NAMES = [
  'responses.enabled',
  'graphql.enabled',
  'observe',
  'responses.duration',
  'graphql.duration',
  'responses.include',
  'responses.exclude',
  'responses.ignoreParameters',
] as const;

export type SettingName = (typeof SETTING_NAMES)[number];

/** A switch, or text as it is typed. A list has one item on each line. */
export type SettingValue = boolean | string;

export interface SettingField {
  name: SettingName;
  value: SettingValue;
  /** Whether `config/plugins` sets it. */
  isLocked: boolean;
}

export interface SettingsResponse {
  fields: SettingField[];
  allowAdminChanges: boolean;
  hasGraphql: boolean;
  /** With Strapi's `api.rest.strictParams`, no parameter is ignored. */
  hasStrictParams: boolean;
  /** Milliseconds. Absent for no expiry. */
  defaultDuration?: number;
}

/** A rejected request gets a message for each bad value, under `error.details.fields`. */
export interface SaveSettingsRequest {
  changes: Partial<Record<SettingName, SettingValue>>;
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

export const OPERATIONS = ['purge', 'warm', 'deploy', 'refresh'] as const;

export type Operation = (typeof OPERATIONS)[number];

/** At most one of these. With none, an operation is for everything. */
export interface Target {
  flags?: string | readonly string[];
  urls?: string | readonly string[];
  expired?: true;
}

/** Ask for this to get an operation's progress, a `Job` on each line. */
export const PROGRESS_TYPE = 'application/x-ndjson';

export interface Job {
  id: number;
  operation: Operation;
  state: 'running' | 'done' | 'failed';
  startedAt: number;
  /** `done` and `total` count within the step. */
  step: 'start' | 'purge' | 'warm' | 'deploy';
  done: number;
  total: number;
  warmed: number;
  /** URLs that were requested and not cached, such as those that are gone or not public. */
  skipped: number;
  /** The first few error messages. */
  errors: string[];
}

export interface PurgeStatus {
  name: string;
  /** The number of tags that wait to be purged, on all instances. */
  pending: number;
  /** The number of tags that this instance has purged. */
  sent: number;
  lastError?: string;
  /** The purges that failed for good, on all instances. */
  failures: { at: number; error: string; tags: number }[];
}

export interface PurgerTest {
  name: string;
  /** Absent if the service accepted the test. */
  error?: string;
}

/** Why something was not cached. The admin panel explains each, and `Cache-Status` gives it as `detail`. */
export const BYPASS_REASONS = [
  'already-expired',
  'apollo-plugins',
  'condition',
  'cut-short',
  'database-error',
  'database-unwatched',
  'draft',
  'error',
  'errors',
  'excluded',
  'guarded-resolver',
  'handler',
  'has-body',
  'hook-failed',
  'mutation',
  'nesting',
  'never-cached',
  'never-repeats',
  'new-table',
  'no-request',
  'no-store',
  'not-a-query',
  'not-included',
  'not-plain-data',
  'observing',
  'other-route',
  'private',
  'query-string',
  'reads-address',
  'reads-clock',
  'reads-raw-headers',
  'reads-session',
  'reads-state',
  'registers-query',
  'sets-cookie',
  'sets-state',
  'settings-changed',
  'shared-query',
  'signed-in',
  'signed-url',
  'status',
  'store-unavailable',
  'stream',
  'too-large',
  'too-many-flags',
  'too-many-variants',
  'transaction',
  'unclassified-read',
  'unfinished',
  'unknown-auth',
  'unusable-key',
  'unwatched-code',
  'writes',
] as const;

export type BypassReason = (typeof BYPASS_REASONS)[number];

export type CacheOutcome = 'hit' | 'miss' | BypassReason;

export interface Counts {
  hits: number;
  misses: number;
  bypasses: number;
}

/** Why a cached answer differed from a new one, as the log and the admin panel put it. */
export const MISMATCH_CAUSES = {
  'unseen-write': {
    explanation: 'Rows changed without the plugin seeing it, such as by another program.',
    remedy: 'Have that program call /api/cache-flag/invalidate after it writes, or give the route a short duration.',
  },
  'outside-input': {
    explanation: 'The same rows gave another answer. It may rest on an outside API, a memo or the clock.',
    remedy: 'Flag the response and invalidate the flag when that input changes, or give the route a short duration.',
  },
  'always-differs': {
    explanation: 'The answer differs every time. It may hold something random or a timestamp.',
    remedy: 'Take that value out of the answer, or add the route to responses.exclude.',
  },
} as const;

export type MismatchCause = keyof typeof MISMATCH_CAUSES;

export interface Mismatch {
  at: number;
  route: string;
  /** The first few JSON paths that differ. Never their values. */
  paths: string[];
  cause: MismatchCause;
}

export interface VerificationStatus {
  checks: number;
  mismatches: number;
  /** Newest first. */
  latest: Mismatch[];
  /**
   * In observe mode. `totalMs` is the time that handlers took, and `savedMs` the part of it that hits would have
   * spared.
   */
  observed: { requests: number; wouldHit: number; totalMs: number; savedMs: number };
}

/** A use of private API that does not work on this Strapi or Node. `effect` completes "So …". */
export interface FailedHook {
  name: string;
  cause: string;
  effect: string;
}

/** Figures are for the instance that answers, unless they say otherwise. */
export interface Status {
  instance: string;
  startedAt: number;
  store: { name: string; failure?: string; watchesDatabase: boolean };
  /** The versions of Strapi and Node. */
  platform: string;
  failedHooks: FailedHook[];
  frontLane: { isOn: boolean; blocker?: string };
  fragments: Counts;
  responses: Counts;
  bypassReasons: { reason: BypassReason; count: number }[];
  verification: VerificationStatus & { isOn: boolean; isObserving: boolean };
  purgers: PurgeStatus[];
  deployers: string[];
  /** In deferred mode: whether edits on any instance wait for a refresh. */
  hasExpired?: boolean;
  staticFiles?: number;
  jobs: Job[];
}

export interface Overview extends Status {
  /** The last hour, oldest first. */
  minutes: (Counts & { at: number })[];
  /** The fragments and responses in this instance's memory. Absent if the store cannot list them. */
  entries?: { count: number; bytes: number };
  settings: { key: string; value: string }[];
}

/**
 * A request value, such as a header, that prevents a route's hits, and the config line that would ignore it, if any.
 */
export interface InputAdvice {
  input: string;
  cause: 'differs' | 'incomparable';
  setting?: string;
}

export interface RouteFigures extends Counts {
  kind: 'rest' | 'graphql';
  /** A route's path, or a GraphQL operation's name. Absent for the row that sums up all names past the limit. */
  name?: string;
  hitsByPath: { frontLane: number; shortChain: number; fullChain: number };
  /** The total time spent on misses and bypasses. `averageMs` is the time for one. */
  spentMs: number;
  averageMs?: number;
  /** An estimate: the hits times an average miss. */
  savedMs: number;
  /** The first of `reasons`. */
  mainReason?: BypassReason;
  /** Every known reason for its bypasses, the most frequent first. One request can have several. */
  reasons: { reason: BypassReason; count: number }[];
  isOnlyNotFound: boolean;
  advice?: InputAdvice;
}

/** Successful reads that a setting would have cached. */
export interface Suggestion {
  /** Absent if the suggestion is about signed-in users' requests to any route. */
  route?: string;
  isSignedIn: boolean;
  /** The setting to make, as it is written in the config. */
  setting: string;
  requests: number;
  spentMs: number;
}

export interface RoutesResponse extends Pick<Status, 'instance' | 'startedAt'> {
  routes: RouteFigures[];
  suggestions: Suggestion[];
}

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

/** How many of one instance's fragments and responses an invalidation affected, with the labels of the first few. */
export interface InvalidatedFragments {
  count: number;
  labels: string[];
}

export interface ActivityItem {
  id: number;
  instance: string;
  at: number;
  /** The method and path of the request that caused the invalidation, if one did. */
  route?: string;
  who?: { kind: 'admin' | 'user' | 'token' | 'key'; name: string };
  /** `title` is only for an admin who may read that entry. */
  subjects: { name: string; documentId?: string; title?: string }[];
  /**
   * Whether only types that editors do not see changed, such as permissions. `times` counts such merged invalidations.
   */
  isHousekeeping: boolean;
  times: number;
  all: boolean;
  /** The first few invalidated flags, with source flags first. */
  flags: string[];
  moreFlags: number;
  /** The `flags` that are assigned to a source, or that were invalidated explicitly. */
  sourceFlags: string[];
  /** The fragments and responses that were invalidated. Absent if the store cannot tell. */
  ended?: InvalidatedFragments;
  isConfirmed: boolean;
}

export interface ElementFlagsResponse {
  sourceFlags: string[];
  dynamicFlags: string[];
  /** The latest invalidation of this entry that this instance made. */
  lastChange?: ActivityItem;
}
