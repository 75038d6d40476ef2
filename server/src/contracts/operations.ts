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
