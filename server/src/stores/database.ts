/** Keeps bytes in this process and stamps in the app's database, so that every process sees every write. */
import { AsyncLocalStorage } from 'node:async_hooks';

import type { Core } from '@strapi/strapi';

import { currentContext } from '../core/computation/context';
import type { BuiltInStore } from '../core/store/guarded-store';
import type { Fragment, Position } from '../core/store/store';
import { messageOf } from '../core/support/errors';
import type { Logger } from '../core/support/logger';
import { SharedRuns } from '../core/support/shared-runs';
import { withTimeout } from '../core/support/timeout';
import {
  type Connections,
  dialectOf,
  onPoolClosed,
  OwnConnection,
  pooledConnections,
  sqlitePathOf,
  tableSqlOf,
} from '../database/connections';
import type { Session } from '../database/session';
import type { TransactionalStamps } from '../database/transactional';
import { Leases } from './ledger/leases';
import { Ledger } from './ledger/ledger';
import { monotonicClock } from './ledger/monotonic-clock';
import type { Recency } from './ledger/recency';
import { SqliteFile } from './ledger/sqlite-file';
import { LEDGER_TABLE, LedgerTable } from './ledger/table';
import { LocalEntries, type OnEnded } from './local/local-entries';
import type { Stamps } from './local/stamps';
import { STAMP_SHARE } from './memory';

/** A host that sleeps takes a few seconds to wake, and a miss would wait for it too. */
const SHORTEST_TIMEOUT_MS = 5000;
/** How long a manual invalidation waits for SQLite's one connection, which the caller itself may be holding. */
const SQLITE_WAIT_MS = 1000;
const STAMPS_BETWEEN_PRUNINGS = 100;

export interface DatabaseStoreOptions {
  readonly strapi: Core.Strapi;
  readonly log: Logger;
  readonly maxSize: number;
  readonly timeout: number;
  readonly hasReplicas: boolean;
  /** Whether fragments that other processes made will be checked against the stamps. */
  readonly keepsHistory: boolean;
  readonly onEnded?: OnEnded;
}

export class DatabaseStore implements BuiltInStore, TransactionalStamps {
  protected readonly ledger: Ledger;
  protected readonly entries: LocalEntries;
  /** Invalidations that have ended tags here, and are on their way to the table. */
  protected unsent = 0;
  /** Whether a `cache.batch` has written, and has yet to end its tags here. */
  protected hasPostponedStamp = false;
  readonly #connection: OwnConnection;
  readonly #table: LedgerTable;
  readonly #recency: Recency;
  readonly #isSqlite: boolean;
  /** Invalidations that arrive during an insert share the next, so a burst of them cannot hold up the connection. */
  readonly #inserts = new SharedRuns(() => this.#insertWaiting());
  #waitingTags = new Set<string>();
  #closing: Promise<void> | undefined;
  #stampsSent = 0;

  constructor(private readonly options: DatabaseStoreOptions) {
    const { strapi, maxSize, hasReplicas, keepsHistory } = options;
    const stampSize = Math.ceil(maxSize * STAMP_SHARE);
    // The pool's hooks send statements, which must not count as the work of whichever request came first.
    const detached = AsyncLocalStorage.snapshot();
    const detach = (connections: Connections): Connections => ({
      use: (block) => detached(() => connections.use(block)),
    });

    this.#isSqlite = dialectOf(strapi) === 'sqlite';
    this.#connection = new OwnConnection(strapi);
    this.#table = new LedgerTable({
      dialect: dialectOf(strapi),
      tableSql: () => tableSqlOf(strapi, LEDGER_TABLE),
      reading: detach(this.#connection),
      // A second SQLite connection would wait for the first one's lock by stopping the process.
      writing: detach(this.#isSqlite ? pooledConnections(strapi) : this.#connection),
      hasReplicas,
    });
    this.#recency = this.#isSqlite
      ? new SqliteFile(() => sqlitePathOf(strapi))
      : new Leases(this.#table, monotonicClock);
    this.entries = new LocalEntries(maxSize - stampSize, options.onEnded);
    this.ledger = new Ledger({
      rows: this.#table,
      recency: this.#recency,
      maxSize: stampSize,
      keepsHistory,
      // Requests that this turn of the event loop has yet to read can still join.
      gather: () => new Promise(setImmediate),
    });
  }

  /** Makes the table if it is missing. A failure shows again at the first use, which logs it. */
  async start(): Promise<void> {
    onPoolClosed(this.options.strapi, () => void this.close().catch(() => undefined));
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
    return this.entries.get(key, await this.currentStamps());
  }

  catchUp(): Promise<unknown> {
    return withTimeout(this.#timeout, this.ledger.read());
  }

  getNow(key: string): Fragment | undefined {
    const stamps = this.positionNow() && this.ledger.copy.stamps;
    return stamps && this.entries.get(key, stamps);
  }

  set(key: string, fragment: Fragment): Promise<void> {
    // A slow computation must not displace the result of a later one.
    if (this.ledger.copy.stamps.holds(fragment.since, fragment.tags)) this.entries.put(key, fragment);
    return Promise.resolve();
  }

  list(): Iterable<[string, Fragment]> {
    return this.entries.list(this.ledger.copy.stamps);
  }

  async invalidate(tags: readonly string[]): Promise<void> {
    if (tags.length === 0) return;
    this.ledger.copy.stampLocally(tags);
    for (const tag of tags) this.#waitingTags.add(tag);
    this.unsent += 1;
    try {
      await this.#inserts.next();
      await this.afterCommit();
      this.hasPostponedStamp = false;
    } finally {
      this.unsent -= 1;
    }
  }

  /** A caller in a transaction holds a connection that the stamp may need, here or in a pooler. */
  maxWaitMs(): number {
    if (this.options.strapi.db.inTransaction() || currentContext().transaction?.open) return 0;
    return this.#isSqlite ? SQLITE_WAIT_MS : Infinity;
  }

  async stamp(session: Session, tags: readonly string[], options: { isPostponed: boolean }): Promise<void> {
    this.hasPostponedStamp ||= options.isPostponed;
    await this.#table.stamp(this.ledger.nonceForStamp(options), tags, session);
    if (!this.#isPruningDue()) return;
    // On SQLite this transaction has the lock already, and a later one could make another process's fail as busy.
    if (this.#isSqlite) await this.#table.prune(session);
    else void this.#prune();
  }

  afterCommit(): Promise<void> {
    return this.#recency.afterStamp();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.disconnect());
  }

  protected async disconnect(): Promise<void> {
    // The registration is deleted before the connection closes. SQLite's file is closed after it.
    if (!this.#isSqlite) await withTimeout(this.#timeout, this.#recency.close()).catch(() => undefined);
    await this.#connection.close();
    if (this.#isSqlite) await this.#recency.close();
  }

  protected currentStamps(): Stamps | Promise<Stamps> {
    return this.ledger.currentNow() ?? withTimeout(this.#timeout, this.ledger.current());
  }

  get #timeout(): number {
    return Math.max(this.options.timeout, SHORTEST_TIMEOUT_MS);
  }

  async #insertWaiting(): Promise<void> {
    const tags = [...this.#waitingTags];
    this.#waitingTags = new Set();
    const stamping = this.#table.stamp(this.ledger.nonceForStamp({ isPostponed: false }), tags);
    await (this.#isSqlite ? stamping : withTimeout(this.#timeout, stamping));
    if (this.#isPruningDue()) void this.#prune();
  }

  /** The first stamp counts too, so that short-lived processes prune as well. */
  #isPruningDue(): boolean {
    this.#stampsSent += 1;
    return this.#stampsSent % STAMPS_BETWEEN_PRUNINGS === 1;
  }

  async #prune(): Promise<void> {
    await this.#table
      .prune()
      .catch((error: unknown) => this.options.log.warn(`Could not prune ${LEDGER_TABLE}: ${messageOf(error)}`));
  }
}
