/**
 * Sees every statement. It records what computations read, and what each connection writes. Meanwhile it holds the
 * connection, so it must never wait for the pool or for the app's code.
 */
import { currentContext, trackingScope } from '../../core/computation/context';
import { type Call, type Interceptor } from '../../database/knex-seam';
import { endsTransaction, isInSqliteTransaction, isRejectedByDatabase } from '../../database/session';
import { unknownTablesIn } from '../dependencies/of-reads';
import type { SchemaState } from '../schema/schema-state';
import { createPlanner, type Plan } from '../sql/plans';
import type { Query } from '../sql/statement';
import { is } from '../sql/tokens';
import type { WriteShape } from '../sql/write-shape';
import { Capture } from './capture';
import type { Change } from './changes';
import { type CommitParts, Commits } from './commits';
import { ConnectionState } from './connection-state';
import type { OpenTransaction } from './open-transaction';
import { ReadRecorder, type RecorderParts } from './read-recorder';

type Parts = RecorderParts & CommitParts;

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

/** Such an update needs no transaction, read or stamp, unless the database may change more than it sets. */
function setsOnlyIgnored(shape: WriteShape, { tables, catalog, ignored }: SchemaState): boolean {
  const table = tables.named(shape.table);
  return (
    shape.verb === 'update' && !!table && !catalog.selfChanging.has(table.name) && ignored.covers(table, shape.assigned)
  );
}

export class Watcher implements Interceptor {
  readonly #reads: ReadRecorder;
  readonly #states = new WeakMap<object, ConnectionState>();
  readonly #plan: (sql: string) => Plan;
  readonly #warnedOf = new Set<string>();
  #started: Started | undefined;

  constructor(private readonly parts: Parts) {
    this.#plan = createPlanner(parts.dialect);
    this.#reads = new ReadRecorder(parts);
  }

  /** Until it is given the schema, it follows only where transactions begin and end, and records no read or write. */
  use(schemaState: SchemaState | undefined): void {
    this.#started = schemaState && {
      schemaState,
      commits: new Commits(schemaState, this.parts),
    };
  }

  follow(work: Promise<unknown>): void {
    this.#reads.follow(work);
  }

  intercept(call: Call): Work {
    const state = this.#states.get(call.connection) ?? new ConnectionState();
    this.#states.set(call.connection, state);

    return state.runInOrder(call, () => {
      if (this.parts.dialect !== 'mysql' || !state.transaction) return this.#handle(call, state);
      return (this.#handle(call, state) ?? call.run()).catch((error: unknown) => {
        if (endsTransaction(error)) state.end();
        throw error;
      });
    });
  }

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
        state.transaction?.savepoint(statement.name);
        return undefined;
      case 'rollback-to':
        return call.run().then(() => state.transaction?.rollBackTo(statement.name));
      case 'rollback':
        state.end();
        return undefined;
      case 'commit': {
        const changes = state.transaction?.changes ?? [];
        state.end();
        if (changes.length === 0) return undefined;
        return this.#started?.commits.commit({ call, isolation: state.isolation }, changes, () => call.run());
      }
      case 'harmless':
        if (statement.returnsRows) trackingScope()?.markIncomplete('unclassified-read');
        if (statement.setsIsolation) state.isolation.noteSetting(statement.setsIsolation);
        return undefined;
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
    return this.#reads.record(step);
  }

  #write(step: Step): Work {
    const { call, state, plan, query, schemaState, commits } = step;
    const { tables, catalog } = schemaState;
    const { dialect } = this.parts;
    const { transaction } = state;

    // A BEGIN would release MySQL's table locks, and a stream ends only when its consumer does.
    const canAddStatements = !call.streams && !state.holdsTableLocks;
    const written = plan.writeShape(call.bindings);
    const shape = canAddStatements && !transaction?.isLarge ? written : undefined;
    const targets = shape ? [shape.table] : query.targets;
    if (unknownTablesIn(targets, query, catalog).length > 0) return this.#unclassified(call, state, false);
    if (targets.every((name) => tables.named(name)?.role === 'housekeeping')) return undefined;

    this.#reads.noteWrite(targets);
    if (written && setsOnlyIgnored(written, schemaState)) return undefined;

    const anyRow = targets.map((table): Change => ({ kind: 'table', table }));
    const table = shape && tables.named(shape.table);
    const write = (): Promise<Change[]> =>
      shape && table
        ? new Capture({ schemaState, dialect, call, state }).run(shape, table)
        : call.run().then(() => anyRow);

    const needsLocks = table !== undefined && shape !== undefined && 'whereSql' in shape && dialect !== 'sqlite';
    // On SQLite a savepoint opens a transaction without a BEGIN.
    const mayBegin = canAddStatements && !transaction && !isInSqliteTransaction(call.connection);
    const isLoneInsert = is(query.tokens[0], 'insert', 'replace');
    if (mayBegin && (needsLocks || commits.writesRows))
      return commits.inOwnTransaction({ call, isolation: state.isolation, isLoneInsert }, write);
    return this.#record(step, anyRow, write);
  }

  /** `unknown` stands for the write if it fails in a way that leaves open whether it happened. */
  #record(
    { call, state: { transaction, isolation }, commits }: Step,
    unknown: Change[],
    write: () => Promise<Change[]>,
  ): Work {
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
    return transaction ? attempt() : commits.autocommit({ call, isolation }, changes, attempt);
  }

  /** A statement that may change anything. With `controlsTransaction` it may also commit, or leave a transaction open. */
  #unclassified(call: Call, state: ConnectionState, controlsTransaction: boolean): Work {
    trackingScope()?.markIncomplete('unclassified-read');
    const earlier = state.transaction?.changes ?? [];
    if (state.transaction && !controlsTransaction) {
      state.transaction.add(UNCLASSIFIED);
      return undefined;
    }

    const run = (): Promise<unknown> =>
      call.run().finally(async () => {
        if (controlsTransaction) await state.askDatabase(call, this.parts.dialect);
        state.transaction?.add(UNCLASSIFIED);
      });
    const writer = { call, isolation: state.isolation };
    return this.#started?.commits.autocommit(writer, [...earlier, ...UNCLASSIFIED], run) ?? run();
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
