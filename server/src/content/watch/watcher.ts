/**
 * Sees every statement. It records what computations read, and what each connection writes. Meanwhile it holds the
 * connection, so it must never wait for the pool or for the app's code.
 */
import { currentContext, trackingScope } from '../../core/computation/context';
import type { Scope } from '../../core/computation/scope';
import type { Invalidator } from '../../core/invalidation/invalidator';
import type { Logger } from '../../core/support/logger';
import { type Call, endsTransaction, isRejectedByDatabase, type Row } from '../database/knex-seam';
import { recordRead, unknownTablesIn } from '../dependencies';
import type { SchemaState } from '../schema/schema-state';
import { createPlanner, type Plan } from '../sql/plans';
import type { Query } from '../sql/statement';
import type { Dialect } from '../sql/tokens';
import { Capture } from './capture';
import type { Change } from './changes';
import { Commits } from './commits';
import { ConnectionState } from './connection-state';
import type { OpenTransaction } from './open-transaction';

interface Parts {
  readonly dialect: Dialect;
  readonly invalidator: Invalidator;
  readonly log: Logger;
  readonly narrowing: boolean;
}

interface Started {
  readonly schemaState: SchemaState;
  readonly commits: Commits;
}

/** One query on its way. */
interface Step extends Started {
  readonly call: Call;
  readonly state: ConnectionState;
  readonly plan: Plan;
  readonly query: Query;
}

type Work = Promise<unknown> | undefined;

const UNCLASSIFIED: Change[] = [{ kind: 'unclassified' }];

export class Watcher {
  readonly #states = new WeakMap<object, ConnectionState>();
  readonly #plan: (sql: string) => Plan;
  readonly #warnedOf = new Set<string>();
  #started: Started | undefined;

  constructor(private readonly parts: Parts) {
    this.#plan = createPlanner(parts.dialect);
  }

  /** Without knowledge, only transactions are followed. */
  use(schemaState: SchemaState | undefined): void {
    this.#started = schemaState && {
      schemaState,
      commits: new Commits(schemaState, this.parts.invalidator, this.parts.log),
    };
  }

  readonly intercept = (call: Call): Work => {
    const state = this.#states.get(call.connection) ?? new ConnectionState();
    this.#states.set(call.connection, state);

    return state.runInOrder(call, () => {
      if (this.parts.dialect !== 'mysql' || !state.transaction) return this.#handle(call, state);
      return (this.#handle(call, state) ?? call.run()).catch((error: unknown) => {
        if (endsTransaction(error)) state.end();
        throw error;
      });
    });
  };

  transactionOn(connection: object): OpenTransaction | undefined {
    return this.#states.get(connection)?.transaction;
  }

  #handle(call: Call, state: ConnectionState): Work {
    const plan = this.#plan(call.sql);
    const { statement } = plan;

    switch (statement.kind) {
      case 'begin':
        return call.run().then(() => state.begin(currentContext().scope));
      case 'savepoint':
        return void state.transaction?.savepoint(statement.name);
      case 'rollback-to':
        return call.run().then(() => state.transaction?.rollBackTo(statement.name));
      case 'rollback':
        return void state.end();
      case 'commit': {
        const changes = state.transaction?.changes ?? [];
        state.end();
        return changes.length > 0 ? this.#started?.commits.around(call.session, changes, () => call.run()) : undefined;
      }
      case 'harmless':
        return statement.returnsRows ? void trackingScope()?.markIncomplete('unclassified-read') : undefined;
      case 'unclassified':
        state.holdsTableLocks = statement.locksTables ?? state.holdsTableLocks;
        return this.#unclassified(call, state, statement.controlsTransaction);
      default:
        return this.#started && this.#query({ ...this.#started, call, state, plan, query: statement });
    }
  }

  #query(step: Step): Work {
    const { call, state, query, schemaState } = step;
    const routine = query.impure.find((name) => schemaState.catalog.routines.has(name));
    if (routine !== undefined) {
      this.#warnOfRoutine(routine);
      return this.#unclassified(call, state, false);
    }
    if (query.kind === 'write') return this.#write(step);

    const { transaction } = state;
    const scope = trackingScope();
    if (transaction && !query.locks) transaction.hasSnapshot = true;
    if (transaction && transaction.openedIn !== scope) scope?.refuse('transaction');
    return scope && this.#read(step, scope);
  }

  async #read({ call, plan, query, schemaState }: Step, scope: Scope): Promise<void> {
    const record = (rows: readonly Row[]): void =>
      recordRead(scope, { call, plan, query, rows }, schemaState.catalog, schemaState.tables, this.parts.narrowing);
    // The computation may have all it wants before the stream ends.
    if (call.streams) record([]);

    const { rows } = await call.run().catch((error: unknown) => {
      scope.refuse('database-error');
      throw error;
    });
    if (call.streams) return;

    // Another process may have made the table since.
    if (schemaState.isCatalogOld && unknownTablesIn(query.tables, query, schemaState.catalog).length > 0)
      await schemaState.readCatalog(call.session);
    record(rows);
  }

  #write(step: Step): Work {
    const { call, state, plan, query, schemaState, commits } = step;
    const { tables, catalog } = schemaState;
    const { dialect } = this.parts;
    const { transaction } = state;

    const shape =
      call.streams || state.holdsTableLocks || transaction?.isLarge ? undefined : plan.writeShape(call.bindings);
    const targets = shape ? [shape.table] : query.targets;
    if (unknownTablesIn(targets, query, catalog).length > 0) return this.#unclassified(call, state, false);
    if (targets.every((name) => tables.named(name)?.role === 'housekeeping')) return undefined;

    // A hit would skip the write.
    trackingScope()?.markIncomplete('writes');
    const anyRow = targets.map((table): Change => ({ kind: 'table', table }));
    const table = shape && tables.named(shape.table);
    if (!shape || !table) return this.#record(step, anyRow, () => call.run().then(() => anyRow));

    const capture = (): Promise<Change[]> => new Capture(tables, dialect, call, transaction).run(shape, table);
    const needsLocks = 'whereSql' in shape && !transaction && dialect !== 'sqlite';
    return needsLocks ? commits.inOwnTransaction(call.session, capture) : this.#record(step, anyRow, capture);
  }

  /** `unknown` stands for the write if it fails in a way that leaves open whether it happened. */
  #record({ call, state: { transaction }, commits }: Step, unknown: Change[], write: () => Promise<Change[]>): Work {
    const changes: Change[] = [];
    const attempt = async (): Promise<void> => {
      try {
        changes.push(...(await write()));
      } catch (error) {
        if (!isRejectedByDatabase(error)) changes.push(...unknown);
        throw error;
      } finally {
        transaction?.add(changes);
      }
    };
    return transaction ? attempt() : commits.around(call.session, changes, attempt);
  }

  /** One that `steers` may have committed, and may have left a transaction open. */
  #unclassified(call: Call, state: ConnectionState, controlsTransaction: boolean): Work {
    trackingScope()?.markIncomplete('unclassified-read');
    const earlier = state.transaction?.changes ?? [];
    if (state.transaction && !controlsTransaction) return void state.transaction.add(UNCLASSIFIED);

    const run = (): Promise<unknown> =>
      call.run().finally(async () => {
        if (controlsTransaction) await state.askDatabase(call, this.parts.dialect);
        state.transaction?.add(UNCLASSIFIED);
      });
    return this.#started?.commits.around(call.session, [...earlier, ...UNCLASSIFIED], run) ?? run();
  }

  #warnOfRoutine(name: string): void {
    if (this.#warnedOf.has(name)) return;
    this.#warnedOf.add(name);
    this.parts.log.warn(
      `The SQL function ${name} may write, so each call ends everything that depends on content. If it only reads, ` +
        'declare it STABLE (PostgreSQL) or READS SQL DATA (MySQL).',
    );
  }
}
