/**
 * A statement that timed out or lost its connection may still commit, long after its caller has moved on. So the tables
 * that it can change are invalidated again once the server shows no statement of that age running. They are also
 * invalidated at doubling intervals for 16 seconds, since the network or a pooler may still deliver the statement.
 */
import { type Clock, CLOCK_MARGIN } from '../../core/support/clock';
import type { Dialect, Session } from '../../database/session';

const LOOK_EVERY_MS = 200;
const FIRST_REPEAT_MS = 500;
const LAST_REPEAT_MS = 16_000;

/** Finds running statements of the app's user. Bindings: the minimum age in seconds, and a pattern to exclude. */
const RUNNING: Record<Dialect, string> = {
  sqlite: 'select 1 where 0 and ? and ?',
  postgres: `select 1 from pg_stat_activity where datname = current_database() and usename = session_user
    and backend_type = 'client backend' and state = 'active' and pid <> pg_backend_pid()
    and query_start <= clock_timestamp() - ? * interval '1 second' and query not ilike ?`,
  mysql: `select 1 from information_schema.processlist where db = database() and command in ('Query', 'Execute')
    and id <> connection_id() and time >= floor(?) and info not like ?`,
};

export const isRunningOn =
  (session: Session, dialect: Dialect) =>
  async (ageMs: number, mayBeSelect: boolean): Promise<boolean> =>
    (await session(RUNNING[dialect], [ageMs / 1000, mayBeSelect ? '' : 'select%'])).rows.length > 0;

interface Parts {
  readonly clock: Clock;
  /**
   * Whether the server is still running a write that is at least `ageMs` old. With `mayBeSelect`, selects count too,
   * since a select can call a function that writes.
   */
  readonly isRunning: (ageMs: number, mayBeSelect: boolean) => Promise<boolean>;
}

export interface Unanswered {
  /**
   * The tables that the statement can change. If they are unknown, caching goes on while the statement may be running,
   * since the alternative is to cache nothing at all.
   */
  readonly tables: readonly string[] | undefined;
  /** False if the statement was sent so long ago that it must have reached the server. */
  readonly mayBeInTransit: boolean;
  readonly invalidate: () => Promise<unknown>;
}

export class LateCommits {
  readonly #running = new Set<Unanswered>();
  readonly #stopped = new AbortController();

  constructor(private readonly parts: Parts) {}

  /** Whether an unanswered statement may be running on one of these tables. Reads of them must then not be cached. */
  mayChange(tables: readonly string[]): boolean {
    return (
      this.#running.size > 0 && [...this.#running].some((each) => each.tables?.some((name) => tables.includes(name)))
    );
  }

  /** Resolves with true once the statement can no longer commit unnoticed, or with false if `stop` is called first. */
  async follow(statement: Unanswered): Promise<boolean> {
    const { clock, isRunning } = this.parts;
    const { signal } = this.#stopped;
    const since = clock.now();
    let repeatAfter = statement.mayBeInTransit ? FIRST_REPEAT_MS : Infinity;
    const isRepeating = (): boolean => repeatAfter <= LAST_REPEAT_MS;

    // Invalidate at once: the statement has most likely committed, and an unrelated slow one could prolong the wait.
    if (!statement.mayBeInTransit) await statement.invalidate();
    do {
      const wasRunning = this.#running.has(statement);
      const runs = await isRunning((clock.now() - since) / CLOCK_MARGIN, !statement.tables).catch(() => true);
      const isDue = isRepeating() && clock.now() - since >= repeatAfter;
      if (isDue) repeatAfter *= 2;
      if (runs) this.#running.add(statement);
      if (isDue || (!runs && (wasRunning || !statement.mayBeInTransit))) await statement.invalidate();
      if (!runs) this.#running.delete(statement);
      if (!runs && !isRepeating()) return true;
      await clock.sleepUntil(clock.now() + LOOK_EVERY_MS, signal);
    } while (!signal.aborted);
    return false;
  }

  stop(): void {
    this.#stopped.abort();
  }
}
