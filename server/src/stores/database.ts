/**
 * The default store. Fragments stay in this process. Each invalidation is a row (a stamp) in a table of the app's
 * database (the ledger), so every process sees every write.
 */
import { setTimeout as pause } from 'node:timers/promises';

import type { Core } from '@strapi/strapi';

import { currentContext } from '../core/computation/context';
import type { BuiltInStore, StoredSchema } from '../core/store/built-in-store';
import type { LastReading } from '../core/store/last-reading';
import type { Fragment, Position } from '../core/store/store';
import { BackgroundTask } from '../core/support/background-task';
import { monotonicClock } from '../core/support/clock';
import { messageOf } from '../core/support/errors';
import { LIMITS } from '../core/support/limits';
import type { Logger } from '../core/support/logger';
import { SharedRuns } from '../core/support/shared-runs';
import { withTimeout } from '../core/support/timeout';
import { tableOf } from '../core/tags/tags';
import { isUnreachable } from '../database/failures';
import type { OwnConnections } from '../database/own';
import { dialectOf, sqlitePathOf, tableSqlOf } from '../host/knex/facts';
import { Leases } from './ledger/leases';
import { Ledger } from './ledger/ledger';
import { ListedTables } from './ledger/listed-tables';
import type { Recency } from './ledger/recency';
import { SqliteFile } from './ledger/sqlite-file';
import { LedgerTable } from './ledger/table';
import { LEDGER_TABLE } from './ledger/table-access';
import { WRITER_LIFETIME_MS, WriterRegistration } from './ledger/writer-registration';
import { LocalFragments, type OnInvalidated } from './local/local-fragments';
import type { Stamps } from './local/stamps';
import { STAMP_SHARE } from './memory';

/** A database that has scaled to zero takes a few seconds to wake, and an uncached request would wait as long. */
const SHORTEST_TIMEOUT_MS = 5000;
/** How long a manual invalidation waits for a transaction on SQLite, which the caller itself may have open. */
const SQLITE_WAIT_MS = 1000;
const STAMP_RETRY_MS = 50;
const STAMPS_BETWEEN_PRUNINGS = 100;

export interface DatabaseStoreOptions {
  readonly strapi: Core.Strapi;
  readonly connections: OwnConnections;
  readonly log: Logger;
  readonly maxSize: number;
  readonly timeout: number;
  /** Whether fragments that other processes made will be checked against the stamps. */
  readonly keepsHistory: boolean;
  readonly onInvalidated?: OnInvalidated;
}

export class DatabaseStore implements BuiltInStore {
  /**
   * Absent on SQLite, where registering would be a write that can fail another process's transaction. So there, if a
   * process dies between a commit and its stamp, other processes never hear of that write.
   */
  readonly writers: WriterRegistration | undefined;
  schema: StoredSchema | undefined;
  onWriterLost: (() => void) | undefined;
  protected readonly ledger: Ledger;
  protected readonly fragments: LocalFragments;
  /** The number of invalidations that are applied in this process, but not yet confirmed for all others. */
  protected unsent = 0;
  readonly #table: LedgerTable;
  readonly #recency: Recency;
  readonly #listed: ListedTables;
  /** Invalidations that arrive during an insert are merged into the next, so a burst cannot clog the connection. */
  readonly #inserts = new SharedRuns(() => this.#insertWaiting());
  /**
   * Reads the ledger again once another writer's registration would have expired, to notice if the writer died. An idle
   * process must do so too, since a CDN may be answering every request with stale data.
   */
  readonly #lookAgain = new BackgroundTask(
    async () => void (await this.catchUp()),
    () => undefined,
  );
  #waitingTags = new Set<string>();
  #closing: Promise<void> | undefined;
  #stampsSent = 0;

  constructor(private readonly options: DatabaseStoreOptions) {
    const { strapi, connections, maxSize, keepsHistory } = options;
    const stampSize = Math.ceil(maxSize * STAMP_SHARE);
    const clock = monotonicClock;
    const rows = (this.#table = new LedgerTable({
      dialect: dialectOf(strapi),
      tableSql: () => tableSqlOf(strapi, LEDGER_TABLE),
      connection: connections.ledger,
      readLimitMs: this.#timeout,
      schemaId: () => this.schema?.id,
    }));
    const ownNonce = (): number | undefined => this.writers?.nonce;

    this.#recency = connections.sqlite ? new SqliteFile(() => sqlitePathOf(strapi)) : new Leases(rows, clock);
    this.#listed = new ListedTables({ rows, clock, ownNonce });
    this.writers = connections.sqlite ? undefined : new WriterRegistration({ rows, clock, listed: this.#listed });
    this.fragments = new LocalFragments(maxSize - stampSize, options.onInvalidated);
    this.ledger = new Ledger({
      rows,
      recency: this.#recency,
      maxSize: stampSize,
      keepsHistory,
      // Waits one turn of the event loop, so that requests which have just arrived share the ledger read.
      gather: () => new Promise(setImmediate),
      ownWriter: ownNonce,
      onOtherWriter: () => this.#lookAgain.soon(WRITER_LIFETIME_MS + 100),
      onWriterLost: () => this.onWriterLost?.(),
    });
  }

  /** Creates the table if it is missing. A failure is ignored here: it recurs at the first use, and is logged then. */
  async start(): Promise<void> {
    await this.position().catch(() => undefined);
  }

  positionNow(): Position | undefined {
    return this.ledger.currentNow()?.position;
  }

  async position(): Promise<Position> {
    return (await this.currentStamps()).position;
  }

  async holds(since: Position, tags: readonly string[]): Promise<boolean> {
    return (await this.currentStamps()).holds(since, tags);
  }

  async get(key: string): Promise<Fragment | undefined> {
    return this.fragments.get(key, await this.currentStamps());
  }

  async catchUp(): Promise<boolean> {
    await withTimeout(this.#timeout, this.ledger.read());
    return this.writers !== undefined && !this.ledger.hasOtherWriters;
  }

  getNow(key: string, isCaughtUp = false): Fragment | undefined {
    return isCaughtUp || this.positionNow() ? this.fragments.get(key, this.ledger.copy.stamps) : undefined;
  }

  lastReading(failure: unknown): LastReading | undefined {
    if (!isUnreachable(failure, dialectOf(this.options.strapi))) return undefined;
    const { readAt, copy } = this.ledger;
    return {
      ageMs: performance.now() - readAt,
      holds: (since, tags) => copy.stamps.holds(since, tags),
      get: (key) => this.fragments.get(key, copy.stamps),
    };
  }

  set(key: string, fragment: Fragment): Promise<void> {
    // A slow computation must not displace the result of a later one.
    if (this.ledger.copy.stamps.holds(fragment.since, fragment.tags)) this.fragments.put(key, fragment);
    return Promise.resolve();
  }

  list(): Iterable<[string, Fragment]> {
    return this.fragments.list(this.ledger.copy.stamps);
  }

  seesWritesTo(tags: readonly string[], ageMs: number): boolean | Promise<boolean> {
    const tables = new Set(this.writers ? tags.map(tableOf) : []);
    const optional = [...tables].flatMap((name) => (name === undefined || this.schema?.isContent(name) ? [] : name));
    const { epoch } = this.ledger.copy.stamps.position;
    return optional.length === 0 || this.#listed.areStampedSince(optional, performance.now() - ageMs, epoch);
  }

  async invalidate(tags: readonly string[]): Promise<void> {
    if (tags.length === 0) return;
    this.ledger.copy.stampLocally(tags);
    for (const tag of tags) this.#waitingTags.add(tag);
    this.unsent += 1;
    try {
      const { isEverywhere } = await this.#inserts.next();
      await isEverywhere;
    } finally {
      this.unsent -= 1;
    }
  }

  /**
   * How long a manual invalidation waits for its stamp. A caller in a transaction does not wait, since it may hold what
   * the insert needs: SQLite's lock, or a pooler's connection.
   */
  maxWaitMs(): number {
    if (this.options.strapi.db.inTransaction() || currentContext().transaction?.open) return 0;
    return this.writers ? Infinity : SQLITE_WAIT_MS;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.disconnect());
  }

  protected async disconnect(): Promise<void> {
    const { sqlite } = this.options.connections;
    // Closing SQLite's file drops this process's locks on it, so the connection goes first.
    await sqlite?.close();
    const closing = Promise.all([this.#lookAgain.stop(), this.writers?.close(), this.#recency.close()]);
    await withTimeout(this.#timeout, closing).catch(() => undefined);
  }

  protected currentStamps(): Stamps | Promise<Stamps> {
    return this.ledger.currentNow() ?? withTimeout(this.#timeout, this.ledger.current());
  }

  get #timeout(): number {
    return Math.max(this.options.timeout, SHORTEST_TIMEOUT_MS);
  }

  /** Inserts the waiting tags as one stamp. A failed connection is replaced, so a retry may succeed. */
  async #insertWaiting(): ReturnType<Ledger['stamp']> {
    const tags = [...this.#waitingTags];
    this.#waitingTags = new Set();
    for (const deadline = performance.now() + LIMITS.stampWaitMs; ; await pause(STAMP_RETRY_MS)) {
      try {
        const stamped = await this.ledger.stamp(tags);
        // The first stamp counts too, so that short-lived processes prune as well.
        if (this.#stampsSent++ % STAMPS_BETWEEN_PRUNINGS === 0) void this.#prune();
        return stamped;
      } catch (error) {
        if (this.#closing || performance.now() >= deadline) throw error;
      }
    }
  }

  /** Reads the ledger first: a process that only writes would otherwise prune stamps that it has not read. */
  async #prune(): Promise<void> {
    try {
      if (this.#stampsSent > 1) await this.catchUp();
      await this.#table.prune();
    } catch (error) {
      if (!this.#closing) this.options.log.warn(`Could not prune ${LEDGER_TABLE}: ${messageOf(error)}`);
    }
  }
}
