/**
 * Sees every statement on the app's connections, and records what computations read and what each transaction writes.
 * The watcher only observes: the app's connections carry the same statements as without the plugin, and the app gets
 * its own results and errors. A transaction invalidates once, at its commit, and not at all if it rolls back.
 */
import { currentContext, trackingScope } from '../../core/computation/context';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { failureOf } from '../../database/failures';
import type { Dialect, Outcome } from '../../database/session';
import type { Call, Interceptor } from '../../host/knex/statements';
import { withoutRows, type Write } from '../changes/writes';
import type { SchemaState } from '../schema/schema-state';
import { BOOKKEEPING_TABLES } from '../schema/uids';
import { createPlanner, type Plan } from '../sql/plans';
import type { Query, Unclassified } from '../sql/statement';
import type { Commits } from './commits';
import { ConnectionState } from './connection-state';
import { type Describe, describeWrite } from './describe-write';
import type { OpenTransaction } from './open-transaction';
import type { ReadRecorder } from './read-recorder';

interface Parts {
  readonly dialect: Dialect;
  readonly commits: Commits;
  readonly reads: ReadRecorder;
  readonly log: Logger;
  /** True if the watcher cannot be trusted to see every statement. Statements then pass unwatched. */
  readonly isOff: () => boolean;
}

type Work = Promise<unknown> | undefined;

const UNCLASSIFIED: Write[] = [{ kind: 'unclassified' }];

export class Watcher implements Interceptor {
  readonly #states = new WeakMap<object, ConnectionState>();
  readonly #plan: (sql: string) => Plan;
  readonly #warnedOf = new Set<string>();

  constructor(private readonly parts: Parts) {
    this.#plan = createPlanner(parts.dialect);
  }

  follow(work: Promise<unknown>): void {
    this.parts.reads.follow(work);
  }

  intercept(call: Call): Work {
    if (this.parts.isOff()) return undefined;
    const state = this.#states.get(call.connection) ?? new ConnectionState();
    this.#states.set(call.connection, state);
    return state.runInOrder(call, () => this.#guarded(call, state));
  }

  transactionOn(connection: object): OpenTransaction | undefined {
    return this.#states.get(connection)?.transaction;
  }

  /** A fault of the plugin must not reach the app. The statement is still sent, and counts as a write to anything. */
  #guarded(call: Call, state: ConnectionState): Work {
    const recover = async (error: unknown): Promise<void> => {
      const [result] = await Promise.allSettled([call.run()]);
      if (result.status === 'rejected' && result.reason === error) return;
      this.parts.log.error(`Could not follow a statement, so everything is invalidated: ${messageOf(error)}`);
      trackingScope()?.markIncomplete('unclassified-read');
      state.follow(call);
      if (state.transaction) state.transaction.add(UNCLASSIFIED);
      else await call.afterRelease(this.parts.commits.report(UNCLASSIFIED));
    };
    try {
      return this.#handle(call, state)?.catch(recover);
    } catch (error) {
      return recover(error);
    }
  }

  #handle(call: Call, state: ConnectionState): Work {
    const plan = this.#plan(call.sql);
    const { statement } = plan;
    const { schema } = this.parts.commits;
    // The transaction ended unseen, as after a failed COMMIT or ROLLBACK, so its writes may have committed.
    if (call.via !== 'driver' && !call.isInTransaction() && state.transaction?.writes.length)
      void this.parts.commits.report(withoutRows(state.end()));
    state.follow(call);
    state.hasOwnPath ||= plan.changes.path;
    if (schema) schema.hasTakenRole ||= plan.changes.role;

    switch (statement.kind) {
      case 'begin': {
        // On MySQL, BEGIN commits a transaction that is still open, and unlocks tables.
        state.holdsTableLocks = false;
        const begun = this.parts.dialect === 'mysql' ? this.#commit(call, state) : call.run();
        return begun.then(() => state.follow(call, currentContext().scope));
      }
      case 'commit':
        return this.#commit(call, state);
      case 'rollback':
        return call.run().then(() => state.end());
      case 'savepoint':
        state.transaction?.savepoint(statement.name);
        return undefined;
      case 'rollback-to':
        return call.run().then(() => state.transaction?.rollBackTo(statement.name));
      case 'harmless':
        if (statement.returnsRows) trackingScope()?.markIncomplete('unclassified-read');
        return state.transaction?.writes.length ? this.#inTransaction(call, state, () => []) : undefined;
      case 'unclassified':
        return this.#unclassified(call, state, statement);
      default:
        return schema ? this.#query(call, state, plan, statement, schema) : this.#beforeStart(call, state, statement);
    }
  }

  #commit(call: Call, state: ConnectionState): Promise<unknown> {
    const writes = state.end();
    const keepOpen = (error: unknown): never => {
      state.follow(call);
      state.transaction?.add(withoutRows(writes));
      throw error;
    };
    const run = (): Promise<Outcome> => call.run().catch(keepOpen);
    return writes.length > 0 ? this.parts.commits.commit({ call: { ...call, run }, writes }) : call.run();
  }

  /** Migrations run before the schema is known, while instances of the last release may be serving. */
  #beforeStart(call: Call, state: ConnectionState, { targets }: Query): Work {
    if (targets.every((name) => BOOKKEEPING_TABLES.includes(name))) return undefined;
    return this.#write(call, state, (outcome) => (outcome?.affected === 0 ? [] : UNCLASSIFIED));
  }

  #query(call: Call, state: ConnectionState, plan: Plan, query: Query, schema: SchemaState): Work {
    const { transaction } = state;
    const isAfterSnapshot = transaction?.hasQueried ?? false;
    if (transaction) transaction.hasQueried = true;

    const routine = schema.routineAmong(query.impure);
    if (routine !== undefined) this.#warnOfRoutine(routine);
    // A catalog that is out of date may lack a new function that writes.
    const mayCall = routine !== undefined || (query.impure.length > 0 && !schema.current.isCurrent());
    const calls: Write[] = mayCall ? [{ kind: 'calls', names: query.impure }] : [];
    if (mayCall) trackingScope()?.markIncomplete('unclassified-read');

    if (query.kind === 'write') {
      const describe = describeWrite({ call, state, plan, query }, schema, (tables) =>
        this.parts.reads.noteWrite(tables),
      );
      return describe || mayCall
        ? this.#write(call, state, (outcome) => [...(describe?.(outcome) ?? []), ...calls])
        : undefined;
    }
    if (mayCall) return this.#write(call, state, () => calls);

    const scope = trackingScope();
    if (transaction && transaction.openedIn !== scope) scope?.refuse('transaction');
    return this.parts.reads.record({
      call,
      plan,
      query,
      schemaState: schema,
      isAfterSnapshot,
      hasOwnPath: state.hasOwnPath,
    });
  }

  #write(call: Call, state: ConnectionState, describe: Describe): Promise<unknown> {
    if (state.transaction) return this.#inTransaction(call, state, describe);
    return this.parts.commits.commit({
      call,
      writes: describe(),
      writesAfter(outcome) {
        const writes = outcome ? describe(outcome) : [];
        // On MySQL only the first write shows that a connection has autocommit off.
        state.follow(call);
        state.transaction?.add(withoutRows(writes));
        return writes;
      },
    });
  }

  async #inTransaction(call: Call, state: ConnectionState, describe: Describe): Promise<void> {
    const { dialect, commits } = this.parts;
    const { transaction } = state;
    try {
      transaction?.add(describe(await call.run()));
    } catch (error) {
      if (failureOf(error, dialect) !== 'refused') transaction?.add(withoutRows(describe()));
      throw error;
    } finally {
      // A transaction can end without COMMIT: on MySQL by a deadlock, on SQLite by releasing its outermost savepoint.
      if (!call.isInTransaction() && transaction?.writes.length)
        await call.afterRelease(commits.report(withoutRows(state.end())));
      else if (transaction?.writes.length) commits.prepare();
    }
  }

  /** A statement that may change anything. With `controlsTransaction` it may also commit or open a transaction. */
  #unclassified(call: Call, state: ConnectionState, statement: Unclassified): Work {
    const { commits } = this.parts;
    const { controlsTransaction, isCreation, locksTables } = statement;
    state.holdsTableLocks = locksTables ?? state.holdsTableLocks;
    trackingScope()?.markIncomplete('unclassified-read');
    // Creating tables and the like at boot, as Strapi's schema sync does, changes no response of another instance.
    if (!commits.schema && isCreation && !state.transaction?.writes.length) return undefined;
    if (state.transaction && !controlsTransaction) return this.#inTransaction(call, state, () => UNCLASSIFIED);

    const writes = [...withoutRows(state.transaction?.writes ?? []), ...UNCLASSIFIED];
    const run = (): Promise<Outcome> =>
      call.run().finally(() => {
        if (!call.isInTransaction()) state.end();
        state.follow(call);
        state.transaction?.add(UNCLASSIFIED);
      });
    return commits.commit({ call: { ...call, run }, writes });
  }

  #warnOfRoutine(name: string): void {
    if (this.#warnedOf.has(name)) return;
    this.#warnedOf.add(name);
    this.parts.log.warn(
      `The SQL function ${name} may write, so each call invalidates everything that depends on content. If it only reads, ` +
        'declare it STABLE (PostgreSQL) or READS SQL DATA (MySQL).',
    );
  }
}
