/**
 * A statement whose answer never came may still commit, long after its caller has gone on. So what it can change is
 * invalidated again: when the server shows that statements of that time have ended, and at doubling intervals, since a
 * network or a pooler may be holding one that the server has not seen yet.
 */
import { type Clock, CLOCK_MARGIN } from '../../core/support/clock';
import type { Dialect, Session } from '../../database/session';

const LOOK_EVERY_MS = 200;
const FIRST_REPEAT_MS = 500;
const LAST_REPEAT_MS = 16_000;

/** Statements of the app's user that are running, began that many seconds ago or earlier, and do not match the pattern. */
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
  /** Whether the server is still running a write that began this long ago, or earlier. A select can call a function that writes. */
  readonly isRunning: (ageMs: number, mayBeSelect: boolean) => Promise<boolean>;
}

export interface Unanswered {
  /** `undefined` if they are not known. Results are then kept meanwhile, since the whole cache would stand still. */
  readonly tables: readonly string[] | undefined;
  /** False if it was sent so long ago that the server must have it by now. */
  readonly mayBeInTransit: boolean;
  readonly invalidate: () => Promise<unknown>;
}

export class LateCommits {
  readonly #running = new Set<Unanswered>();
  readonly #stopped = new AbortController();

  constructor(private readonly parts: Parts) {}

  /** Whether such a statement may be running on one of these tables, so that what is read from it must not be kept. */
  mayChange(tables: readonly string[]): boolean {
    return (
      this.#running.size > 0 && [...this.#running].some((each) => each.tables?.some((name) => tables.includes(name)))
    );
  }

  /** Resolves with true once the statement can no longer commit unnoticed, and with false if this stops first. */
  async follow(statement: Unanswered): Promise<boolean> {
    const { clock, isRunning } = this.parts;
    const { signal } = this.#stopped;
    const since = clock.now();
    let repeatAfter = statement.mayBeInTransit ? FIRST_REPEAT_MS : Infinity;
    const isRepeating = (): boolean => repeatAfter <= LAST_REPEAT_MS;

    // It has most likely committed already, and an unrelated statement can keep the server busy for long.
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
