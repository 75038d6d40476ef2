/**
 * The plugin's one connection to SQLite. The driver is synchronous, so no app code runs during a call, and waiting for
 * a lock inside the driver blocks the whole process. So a call that finds the database busy pauses and retries.
 *
 * An in-memory database can have no second connection. There the app's connection is borrowed, and reads fail while the
 * app has a transaction open.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as pause } from 'node:timers/promises';

import { asPlumbing } from '../../core/computation/context';
import { TimeoutError } from '../../core/support/timeout';
import { unseen } from '../../host/knex/driver-tap';
import type { OwnClient } from '../../host/knex/own-client';
import { isSqliteBusy } from '../failures';
import { NO_OUTCOME, type Outcome, outcomeOf, type Sql } from '../session';
import type { OwnConnection, Transaction } from './connection';

const RETRY_MS = 2;
/** How long a write may block in the driver. If it never blocked, other processes' readers could starve it. */
const WRITE_BLOCKS_MS = 250;

interface Driver {
  readonly inTransaction: boolean;
  prepare(sql: string): { reader: boolean; all(values: unknown[]): unknown; run(values: unknown[]): unknown };
}

interface Parts {
  readonly appConnections: () => object[];
  /** Absent for a database in memory, which only the app's connection can reach. */
  readonly createClient: (() => OwnClient) | undefined;
}

/** Converts a binding as knex does for this driver. */
const valueOf = (value: unknown): unknown =>
  value instanceof Date || typeof value === 'boolean' ? Number(value) : value;

function run(driver: Driver, { sql, bindings = [] }: Sql): Outcome {
  return unseen(() => {
    const statement = driver.prepare(sql);
    return outcomeOf(statement[statement.reader ? 'all' : 'run'](bindings.map(valueOf)));
  });
}

function commit(driver: Driver, transaction: Transaction): Outcome {
  run(driver, { sql: 'begin immediate' });
  try {
    const outcomes = transaction.map((statement) => run(driver, statement));
    run(driver, { sql: 'commit' });
    return outcomes.at(-1) ?? NO_OUTCOME;
  } finally {
    if (driver.inTransaction) run(driver, { sql: 'rollback' });
  }
}

export class SqliteConnection implements OwnConnection {
  readonly #detached = AsyncLocalStorage.snapshot();
  #client: OwnClient | undefined;
  #opening: Promise<Driver> | undefined;
  #isClosed = false;
  #busyTimeout: number | undefined;

  constructor(private readonly parts: Parts) {}

  read(select: Sql, limitMs: number): Promise<Outcome> {
    return asPlumbing(() => this.#attempt(limitMs, 0, (driver) => run(driver, select)));
  }

  /** Waits until the app has no transaction open, because a write from a second connection could make one fail. */
  async write(transactions: readonly Transaction[], limitMs: number): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    for (const transaction of transactions) {
      const attempt = (driver: Driver) => (this.#isAppInTransaction ? undefined : commit(driver, transaction));
      outcomes.push(await this.#attempt(limitMs, WRITE_BLOCKS_MS, attempt));
    }
    return outcomes;
  }

  /** A value that changes whenever a connection other than the app's commits. `undefined` if it cannot be read. */
  foreignCommits(): string | undefined {
    const versionOf = (driver: Driver): unknown => run(driver, { sql: 'pragma data_version' }).rows[0]?.data_version;
    try {
      return this.#isAppInTransaction ? undefined : this.#appDrivers.map(versionOf).join();
    } catch {
      return undefined;
    }
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const driver = await this.#opening?.catch(() => undefined);
    if (driver) await this.#client?.releaseConnection(driver);
    await this.#client?.destroy();
  }

  get #appDrivers(): Driver[] {
    return this.parts.appConnections() as Driver[];
  }

  get #isAppInTransaction(): boolean {
    return this.#appDrivers.some(({ inTransaction }) => inTransaction);
  }

  /** `block` returns `undefined` to be tried again. */
  async #attempt(limitMs: number, blocksMs: number, block: (driver: Driver) => Outcome | undefined): Promise<Outcome> {
    const own = await this.#open();
    for (const deadline = performance.now() + limitMs; performance.now() < deadline; await pause(RETRY_MS)) {
      if (own && this.#busyTimeout !== blocksMs) run(own, { sql: `pragma busy_timeout = ${blocksMs}` });
      this.#busyTimeout = blocksMs;
      if (!own && blocksMs === 0 && this.#isAppInTransaction) throw new Error('The only connection is in use.');
      const driver = own ?? this.#appDrivers[0];
      try {
        const outcome = driver && block(driver);
        if (outcome) return outcome;
      } catch (error) {
        if (!isSqliteBusy(error)) throw error;
      }
    }
    throw new TimeoutError(limitMs);
  }

  #open(): Promise<Driver> | undefined {
    if (this.#isClosed) throw new Error('The connection has been closed.');
    const client = (this.#client ??= this.parts.createClient?.());
    if (!client) return undefined;
    this.#opening ??= (this.#detached(() => client.acquireConnection()) as Promise<Driver>).catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }
}
