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
