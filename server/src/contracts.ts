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
  /** Every flag that it fires: `configFlags` and `storedFlags`. */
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
  /** Those of them that look like a typo of a flag that a fragment has carried. */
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

/** A refusal has a message for each bad value, under `error.details.fields`. */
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
  /** The first few. */
  errors: string[];
}

export interface PurgeStatus {
  name: string;
  /** Tags, on all instances. */
  pending: number;
  /** Tags, by this instance. */
  sent: number;
  lastError?: string;
  /** On all instances. */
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
  /** In observe mode. `totalMs` is the time that handlers took, and `savedMs` the part of it that hits would have spared. */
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
  /** In this instance's memory. Absent if the store cannot list. */
  entries?: { count: number; bytes: number };
  settings: { key: string; value: string }[];
}

/** An input that keeps a route from hitting, and the line of config that would ignore it, if one would. */
export interface InputAdvice {
  input: string;
  cause: 'differs' | 'incomparable';
  setting?: string;
}

export interface RouteFigures extends Counts {
  kind: 'rest' | 'graphql';
  /** A route's path, or an operation's name. Absent for those that were too many to keep apart. */
  name?: string;
  hitsByPath: { frontLane: number; shortChain: number; fullChain: number };
  /** On misses and bypasses: in all, and for one. */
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
  /** Absent if they are the requests of signed-in users to any route. */
  route?: string;
  isSignedIn: boolean;
  /** As it is written in the config. */
  setting: string;
  requests: number;
  spentMs: number;
}

export interface RoutesResponse extends Pick<Status, 'instance' | 'startedAt'> {
  routes: RouteFigures[];
  suggestions: Suggestion[];
}

/** What an entry read of one type. */
export interface Dependency {
  name: string;
  /** Whether any change to the type ends it. */
  isWhole: boolean;
  /** Whether it is a list, which ends when an entry joins it, leaves it or moves in it. */
  isList: boolean;
  /** Of some of the entries that it shows, if the admin may read them. `moreEntries` counts the rest. */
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
  /** `isFired` is false where no edit invalidates the flag. `nearMatch` is then a source flag that it looks like a typo of. */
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

/** The cached entries of one instance that an invalidation ended, with the names of the first few. */
export interface InvalidatedFragments {
  count: number;
  labels: string[];
}

export interface ActivityItem {
  id: number;
  instance: string;
  at: number;
  /** Absent where no request was behind it. */
  route?: string;
  who?: { kind: 'admin' | 'user' | 'token' | 'key'; name: string };
  /** `title` is only for an admin who may read that entry. */
  subjects: { name: string; documentId?: string; title?: string }[];
  /** Whether it is about types that editors do not see, such as permissions. Those are folded: `times` counts them. */
  isHousekeeping: boolean;
  times: number;
  all: boolean;
  /** The first of its flags, those of sources first. */
  flags: string[];
  moreFlags: number;
  /** Those of `flags` that people have chosen: a source's, or the ones that were asked for. */
  sourceFlags: string[];
  /** Absent if the store cannot tell. */
  ended?: InvalidatedFragments;
  isConfirmed: boolean;
}

export interface ElementFlagsResponse {
  sourceFlags: string[];
  dynamicFlags: string[];
  /** The latest invalidation of this entry that this instance made. */
  lastChange?: ActivityItem;
}
