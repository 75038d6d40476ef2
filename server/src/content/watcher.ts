/**
 * Sees every statement. It records what computations read, and what each connection writes, and it finishes the
 * invalidation after COMMIT and before the writer resumes. Meanwhile it holds the connection, so it must never wait
 * for the pool or for the app's code.
 */
import { currentContext, trackingScope } from '../core/context';
import { messageOf } from '../core/errors';
import { ALL, type Invalidation, NOTHING } from '../core/invalidation';
import type { Invalidator } from '../core/invalidator';
import type { Logger } from '../core/logger';
import type { Scope } from '../core/scope';
import { Capture } from './capture';
import { type Catalog, loadCatalog } from './catalog';
import type { Change } from './changes';
import { recordRead, strangersIn } from './dependencies';
import { type Call, endsTransaction, isRefusal, type Row, type Session } from './knex-seam';
import { OpenTransaction } from './open-transaction';
import type { Resolver } from './resolver';
import { createPlanner, type Plan } from './sql/plans';
import type { Query } from './sql/statement';
import type { Dialect } from './sql/tokens';
import type { Tables } from './tables';

export interface Knowledge {
  readonly tables: Tables;
  readonly resolver: Resolver;
  catalog: Catalog;
}

interface Parts {
  readonly dialect: Dialect;
  readonly invalidator: Invalidator;
  readonly log: Logger;
  readonly narrowing: boolean;
}

interface ConnectionState {
  transaction?: OpenTransaction;
  /** Set for good once raw SQL has steered transactions in a way that was not understood. */
  unsure?: boolean;
  /** The watched statement in progress. Others wait for it, so that none overtakes it or gets between its steps. */
  busy?: Promise<unknown>;
}

const UNCLASSIFIED: Change[] = [{ kind: 'unclassified' }];
const CATALOG_AGE_MS = 10_000;

export class Watcher {
  /** Until it is set, which needs the schema in place, only transactions are followed. */
  knowledge: Knowledge | undefined;
  readonly #states = new WeakMap<object, ConnectionState>();
  readonly #plan: (sql: string) => Plan;
  #catalogReadAt = Date.now();

  constructor(private readonly parts: Parts) {
    this.#plan = createPlanner(parts.dialect);
  }

  readonly intercept = (call: Call): Promise<unknown> | undefined => {
    const state = this.#states.get(call.connection) ?? {};
    this.#states.set(call.connection, state);

    const handle = (): Promise<unknown> | undefined => this.#handle(call, state);
    const work = state.busy ? state.busy.then(() => handle() ?? call.run()) : handle();
    // A stream ends only when its consumer does, and that may be waiting for another statement.
    if (!work || call.streams) return work;

    const release = (): void => {
      if (state.busy === busy) state.busy = undefined;
    };
    const busy: Promise<unknown> = work.then(release, release);
    state.busy = busy;
    return work;
  };

  transactionOn(connection: object): OpenTransaction | undefined {
    return this.#states.get(connection)?.transaction;
  }

  #handle(call: Call, state: ConnectionState): Promise<unknown> | undefined {
    const plan = this.#plan(call.sql);
    const { statement } = plan;
    const scope = trackingScope();
    const { knowledge } = this;

    switch (statement.kind) {
      case 'begin':
        return call.run().then(() => (state.transaction ??= new OpenTransaction(currentContext().scope)));
      case 'savepoint':
        return void state.transaction?.savepoint(statement.name);
      case 'rollback-to':
        return call.run().then(() => state.transaction?.rollBackTo(statement.name));
      case 'rollback':
        return (state.transaction = undefined);
      case 'commit':
        return this.#commit(call, state);
      case 'harmless':
        return statement.answers ? void scope?.doubt('unclassified-read') : undefined;
      case 'unclassified':
        state.unsure ||= statement.steers;
        return this.#unclassified(call, state, statement.isDefinition);
      default:
        if (!knowledge) return undefined;
        if (statement.impure.some((name) => knowledge.catalog.routines.has(name)))
          return this.#unclassified(call, state);
        if (statement.kind === 'write') return this.#write(call, state, plan, statement, knowledge);
        if (scope && state.transaction && state.transaction.openedIn !== scope) scope.refuse('transaction');
        return scope && this.#read(call, plan, statement, knowledge, scope);
    }
  }

  async #read(call: Call, plan: Plan, query: Query, knowledge: Knowledge, scope: Scope): Promise<void> {
    const record = (rows: readonly Row[]): void =>
      recordRead(scope, { call, plan, query, rows }, knowledge.catalog, knowledge.tables, this.parts.narrowing);
    // The computation may have all it wants before the stream ends.
    if (call.streams) record([]);

    const { rows } = await call.run().catch((error: unknown) => {
      scope.refuse('database-error');
      throw error;
    });
    if (call.streams) return;

    // Another process may have made the table since.
    const isDue = Date.now() - this.#catalogReadAt > CATALOG_AGE_MS;
    if (isDue && strangersIn(query.tables, query, knowledge.catalog).length > 0)
      await this.#readCatalog(call.session, knowledge);
    record(rows);
  }

  #write(
    call: Call,
    state: ConnectionState,
    plan: Plan,
    query: Query,
    knowledge: Knowledge,
  ): Promise<unknown> | undefined {
    const { tables, catalog } = knowledge;
    const shape =
      call.streams || state.unsure || state.transaction?.isLarge ? undefined : plan.writeShape(call.bindings);
    const targets = shape ? [shape.table] : query.targets;
    if (strangersIn(targets, query, catalog).length > 0) return this.#unclassified(call, state);
    if (targets.every((name) => tables.named(name)?.role === 'housekeeping')) return undefined;

    // A hit would skip the write.
    trackingScope()?.doubt('writes');
    const anyRow = targets.map((table): Change => ({ kind: 'table', table }));
    const table = shape && tables.named(shape.table);
    if (!shape || !table) return this.#record(call, state, anyRow, () => call.run().then(() => anyRow));

    const capture = (): Promise<Change[]> => new Capture(tables, this.parts.dialect).run(call, shape, table);
    const needsLocks = 'whereSql' in shape && !state.transaction && this.parts.dialect !== 'sqlite';
    return needsLocks ? this.#captureInOwnTransaction(call, capture) : this.#record(call, state, anyRow, capture);
  }

  #unclassified(call: Call, state: ConnectionState, isDefinition = false): Promise<unknown> | undefined {
    trackingScope()?.doubt('unclassified-read');
    const { transaction } = state;
    // MySQL commits the open transaction before a definition.
    if (isDefinition && this.parts.dialect === 'mysql') state.transaction = undefined;
    if (!this.knowledge) return undefined;

    if (state.transaction) state.transaction.add(UNCLASSIFIED);
    if (state.transaction && !state.unsure) return undefined;
    return this.#committing(call, [...(transaction?.changes ?? []), ...UNCLASSIFIED], () => call.run());
  }

  /** `unknown` stands for the write if it fails in a way that leaves open whether it happened. */
  async #record(call: Call, state: ConnectionState, unknown: Change[], write: () => Promise<Change[]>): Promise<void> {
    const changes: Change[] = [];
    const attempt = async (): Promise<void> => {
      try {
        changes.push(...(await write()));
      } catch (error) {
        if (!isRefusal(error)) changes.push(...unknown);
        if (endsTransaction(error)) state.transaction = undefined;
        throw error;
      } finally {
        state.transaction?.add(changes);
      }
    };
    await (state.transaction && !state.unsure ? attempt() : this.#committing(call, changes, attempt));
  }

  async #captureInOwnTransaction(call: Call, capture: () => Promise<Change[]>): Promise<void> {
    await call.session('BEGIN');
    const changes = await capture().catch(async (error: unknown) => {
      await call.session('ROLLBACK').catch(() => undefined);
      throw error;
    });
    const commit = (): Promise<unknown> => call.session('COMMIT');
    await (changes.length > 0 ? this.#committing(call, changes, commit) : commit());
  }

  #commit(call: Call, state: ConnectionState): Promise<unknown> | undefined {
    const changes = state.unsure ? UNCLASSIFIED : (state.transaction?.changes ?? []);
    state.transaction = undefined;
    return changes.length > 0 ? this.#committing(call, changes, () => call.run()) : undefined;
  }

  /** Invalidates even if `commit` fails, since the failure may be a lost answer. `changes` is read afterwards. */
  async #committing(call: Call, changes: readonly Change[], commit: () => Promise<unknown>): Promise<void> {
    const settle = await this.parts.invalidator.expectWrite();
    try {
      await commit();
    } finally {
      await settle(await this.#resolve(changes, call.session));
    }
  }

  async #resolve(changes: readonly Change[], session: Session): Promise<Invalidation> {
    const { knowledge } = this;
    if (!knowledge) return NOTHING;
    try {
      if (changes.some(({ kind }) => kind === 'unclassified')) await this.#readCatalog(session, knowledge);
      return await knowledge.resolver.resolve(changes, knowledge.catalog, session);
    } catch (error) {
      this.parts.log.warn(`Could not work out what a write changed, so everything is invalidated: ${messageOf(error)}`);
      return ALL;
    }
  }

  async #readCatalog(session: Session, knowledge: Knowledge): Promise<void> {
    this.#catalogReadAt = Date.now();
    knowledge.catalog = await loadCatalog(session, this.parts.dialect);
  }
}
