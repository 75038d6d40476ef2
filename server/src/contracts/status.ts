import type { Job, PurgeStatus } from './operations';
import type { BypassReason, Counts } from './outcomes';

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
