/**
 * Lifecycle events miss link tables and raw writes, do not name the rows of bulk writes, and come before COMMIT. So the
 * plugin also watches the SQL on the app's connections (watch/). Watching rests on private knex API and is proved at
 * each boot. If the proof fails, no dependencies are recorded, and flags are invalidated from lifecycle events alone.
 */
import { AsyncLocalStorage } from 'node:async_hooks';

import type { Core } from '@strapi/strapi';

import { currentContext } from '../core/computation/context';
import { ALL, type Invalidation } from '../core/invalidation/invalidation';
import type { Invalidator } from '../core/invalidation/invalidator';
import { monotonicClock } from '../core/support/clock';
import { InputError, quote } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import type { Logger } from '../core/support/logger';
import { deferredTag, isDeferrable } from '../core/tags/tags';
import { briefSessionOn, type OwnConnections, sessionOn } from '../database/own';
import type { Dialect, Row, Session } from '../database/session';
import { inStrapiTransaction } from '../database/strapi-transaction';
import type { Writers } from '../database/writers';
import type { Hooks } from '../host/hook';
import { knexHook } from '../host/knex';
import { dialectOf, isInMemory, tableSqlOf } from '../host/knex/facts';
import { ownClientHook } from '../host/knex/own-client';
import { describeTransaction } from '../host/knex/statements';
import type { OrderSetting } from '../host/strapi/custom-order';
import { metadataHook } from '../host/strapi/metadata';
import type { Change } from './changes/changes';
import type { Write } from './changes/writes';
import { type LifecycleHandlers, subscribeToLifecycles } from './lifecycles';
import { isDraftRow } from './resolve/known-rows';
import { Resolver } from './resolve/resolver';
import { loadCatalog, NO_CATALOG } from './schema/catalog';
import { CurrentCatalog } from './schema/current-catalog';
import { IgnoredFields } from './schema/ignored-fields';
import { SchemaState } from './schema/schema-state';
import { schemasOf, type Table, Tables } from './schema/tables';
import { CORE_STORE_TABLE } from './schema/uids';
import type { SourceFlags } from './sources/source-flags';
import { keySchemaOf } from './surrogate-keys/key-schema';
import { Commits } from './watch/commits';
import { isRunningOn, LateCommits } from './watch/late-commits';
import type { OpenTransaction } from './watch/open-transaction';
import { ReadRecorder, type RecorderParts } from './watch/read-recorder';
import { Watcher } from './watch/watcher';

const ROWS_LIMIT_MS = 2000;
const CATALOG_LIMIT_MS = 30_000;

interface Parts extends Omit<RecorderParts, 'dialect' | 'notesOwners' | 'session' | 'lateCommits'> {
  readonly strapi: Core.Strapi;
  readonly hooks: Hooks;
  readonly connections: OwnConnections;
  readonly writers: Writers;
  readonly invalidator: Invalidator;
  readonly log: Logger;
  readonly sourceFlags: SourceFlags;
  readonly invalidateOnDraft: boolean;
  readonly ignoreFields: ReadonlyMap<string, readonly string[]>;
  readonly isDeferred: boolean;
  /** A custom store may need a pooled connection, so a writer must release its connection before invalidating. */
  readonly hasCustomStore: boolean;
  /** Without purgers, no surrogate keys are worked out. */
  readonly edge: { readonly purgers: readonly unknown[] };
}

/** Strapi's database as the cache sees it: lifecycles and SQL in, invalidations out. */
export class Content {
  readonly #dialect: Dialect;
  readonly #session: Session;
  readonly #lateCommits: LateCommits;
  readonly #commits: Commits;
  readonly #watcher: Watcher;
  readonly #detached = AsyncLocalStorage.snapshot();
  #schemaState: SchemaState | undefined;
  readonly #reads: ReadRecorder;

  constructor(private readonly parts: Parts) {
    const { strapi, connections, log } = parts;
    const dialect = (this.#dialect = dialectOf(strapi));
    const session = (this.#session = sessionOn(connections.rows, ROWS_LIMIT_MS));
    const isRunning = isRunningOn(sessionOn(connections.other, ROWS_LIMIT_MS), dialect);
    const lateCommits = (this.#lateCommits = new LateCommits({ clock: monotonicClock, isRunning }));
    const shared = { ...parts, dialect, lateCommits };
    const commits = (this.#commits = new Commits({
      ...shared,
      session,
      briefSession: briefSessionOn(connections.rows),
      keepsConnection: dialect === 'sqlite' && !parts.hasCustomStore,
    }));
    const notesOwners = parts.edge.purgers.length > 0;
    const reads = (this.#reads = new ReadRecorder({
      ...shared,
      notesOwners,
      session: briefSessionOn(connections.other),
    }));
    this.#watcher = new Watcher({
      dialect,
      commits,
      reads,
      log,
      isOff: () => this.#schemaState !== undefined && !this.watching,
    });
    parts.hooks.install(knexHook, this.#watcher);
  }

  /** Whether the SQL watcher passed its check at boot. Without the watcher there are flags, but no dependencies. */
  get watching(): boolean {
    return this.parts.hooks.isOn('sql');
  }

  get tables(): Tables {
    return this.#ready.tables;
  }

  /** Call once the schema is in the database. */
  async start(): Promise<void> {
    const { strapi, connections, sourceFlags, invalidateOnDraft, ignoreFields, edge, hooks } = this.parts;
    const tables = new Tables(strapi);
    const keySchema = edge.purgers.length > 0 ? keySchemaOf(strapi, tables) : undefined;
    const resolver = new Resolver(tables, schemasOf(strapi), sourceFlags, invalidateOnDraft, keySchema);
    const ignored = new IgnoredFields(ignoreFields, tables, schemasOf(strapi));
    const load = () => loadCatalog(sessionOn(connections.other, CATALOG_LIMIT_MS), this.#dialect);
    const current = new CurrentCatalog(NO_CATALOG, load, isInMemory(strapi));
    const schemaState = new SchemaState(tables, resolver, ignored, current, this.#dialect);

    hooks.install(metadataHook);
    hooks.install(ownClientHook, async () => (current.catalog = await load()));
    await hooks.prove(['sql']);
    this.#commits.schema = this.#schemaState = schemaState;
    const [withWatcher, withoutWatcher] = [this.#withWatcher(), this.#withoutWatcher()];
    subscribeToLifecycles(strapi, schemaState, () => (this.watching ? withWatcher : withoutWatcher));
  }

  /** Records that the current read used a core-store setting from Strapi's memory, where the value may be stale. */
  noteSettingInMemory(setting: OrderSetting): void {
    const sql = `select s.value from ${tableSqlOf(this.parts.strapi, CORE_STORE_TABLE)} s where s.key = ?`;
    this.#reads.noteRemembered(CORE_STORE_TABLE, async () =>
      setting.agreesWith((await this.#session(sql, [setting.key])).rows[0]?.value),
    );
  }

  /** Another process died after committing a write and before storing the write's invalidation. */
  noteLostWriter(): void {
    this.#detached(() => this.#commits.noteLostWriter());
  }

  stop(): void {
    this.#lateCommits.stop();
  }

  /**
   * Invalidates at once, and again when the caller's transaction commits: until then other connections can still read
   * and cache the old data.
   */
  async invalidate(asked: Invalidation): Promise<void> {
    // Deferred mode postpones only the invalidations of edits, so an explicit request covers the deferred tags too.
    const deferrable = this.parts.isDeferred ? [...asked.flags, ...asked.tags].filter(isDeferrable) : [];
    const invalidation = { ...asked, tags: [...asked.tags, ...deferrable.map(deferredTag)] };
    (await this.#callersTransaction())?.add([{ kind: 'restamp', tags: [...invalidation.flags, ...invalidation.tags] }]);
    await this.parts.invalidator.invalidate(invalidation);
  }

  async invalidateElement(uid: unknown, entry: unknown): Promise<void> {
    const table = typeof uid === 'string' ? this.tables.of(uid) : undefined;
    if (table?.role !== 'element') throw new InputError(`${quote(uid)} is not the uid of a content type.`);

    const { id, documentId } = isRecord(entry) ? entry : {};
    const element: Row = {
      id: /^\d{1,15}$/.test(String(id)) ? id : undefined,
      document_id: typeof documentId === 'string' && documentId !== '' ? documentId : undefined,
    };
    if (element.id === undefined && !element.document_id) {
      throw new InputError(`invalidateElement needs an entry with a documentId or an id, but got ${quote(entry)}.`);
    }
    await this.invalidate(await this.#ofElement(table, element));
  }

  /** Invalidates as if every row of these tables had changed, for writes that the plugin did not see. */
  async invalidateTables(names: readonly string[]): Promise<void> {
    await this.invalidate(await this.#ofTables(names));
  }

  get #ready(): SchemaState {
    if (!this.#schemaState)
      throw new Error('Cache Flag needs the database for this. Call it from `bootstrap` or later.');
    return this.#schemaState;
  }

  #ofElement(table: Table, element: Row): Promise<Invalidation> {
    const { resolver } = this.#ready;
    return resolver.resolveElement(table, element, resolver.lookupsOn(this.#session)).catch(() => ALL);
  }

  #ofTables(names: readonly string[]): Promise<Invalidation> {
    const { resolver, catalog } = this.#ready;
    const changes = names.map((table): Change => ({ kind: 'table', table }));
    return resolver.resolve(changes, catalog, resolver.lookupsOn(this.#session)).catch(() => ALL);
  }

  /** A save invalidates the element's flags even if no column changed. The SQL watcher reports all actual changes. */
  #withWatcher(): LifecycleHandlers {
    const report = async (write: Write): Promise<void> => {
      const transaction = await this.#callersTransaction();
      if (transaction) transaction.add([write]);
      else if (write.kind !== 'saved') await this.#commits.report([write]);
    };
    return {
      one: async (table, { id }, beside) => {
        const columns = this.#ready.ignored.unreportedColumns(table);
        if (beside === 'links') await report({ kind: 'ignored', table: table.name, id, columns });
        else if (!beside) await report({ kind: 'saved', table: table.name, id });
      },
      many: async (table, beside) => (beside === 'links' ? report({ kind: 'table', table: table.name }) : undefined),
    };
  }

  /**
   * For when SQL cannot be watched. Strapi's public API cannot make a writer wait after COMMIT, so these handlers
   * invalidate at once, and again in the background after the commit.
   */
  #withoutWatcher(): LifecycleHandlers {
    const { strapi, invalidator, invalidateOnDraft } = this.parts;
    const send = async (invalidation: Invalidation): Promise<void> => {
      const quietly = (): Promise<void> => invalidator.invalidate(invalidation).catch(() => undefined);
      await quietly();
      if (strapi.db.inTransaction())
        await inStrapiTransaction(strapi, ({ onCommit }) => onCommit(() => void quietly()));
    };
    return {
      one: async (table, row) => {
        if (invalidateOnDraft || !isDraftRow(table, row)) await send(await this.#ofElement(table, row));
      },
      many: async ({ name }) => send(await this.#ofTables([name])),
    };
  }

  async #callersTransaction(): Promise<OpenTransaction | undefined> {
    const { strapi } = this.parts;
    if (!this.watching) return undefined;
    const caller = strapi.db.inTransaction()
      ? await inStrapiTransaction(strapi, ({ trx }) => describeTransaction(trx))
      : currentContext().transaction;
    return caller?.open ? this.#watcher.transactionOn(await caller.connection) : undefined;
  }
}
