/**
 * A writer waits for its invalidation, but must not keep a connection from the pool meanwhile. Knex gives a connection
 * back after a single statement and after a COMMIT, so this moves the wait to just after that. It relies on knex's
 * runners and transactions, which are private. A connection that the app holds by itself is left alone.
 */
import type { Knex } from 'knex';

type Deferred = Promise<void>[];

interface Runner {
  connection?: object;
  run(): Promise<unknown>;
  query(...args: unknown[]): Promise<unknown>;
}

type Container = (trx: Knex.Transaction) => unknown;

interface Prototype<Client> {
  runner: (this: Client, builder: { _connection?: unknown }) => Runner;
  transaction: (this: Client, container: Container, config?: { connection?: unknown }, ...rest: unknown[]) => unknown;
}

/** By the connection of a single statement, or by the client of a transaction that is committing. */
const deferrals = new WeakMap<object, Deferred>();

/** Where to put what the statement's caller must wait for. `undefined` if the statement itself must wait. */
export function deferralFor(client: object, connection: object): Deferred | undefined {
  return deferrals.get(client) ?? deferrals.get(connection);
}

const thenWait = <T>(work: Promise<T>, deferred: Deferred): Promise<T> => work.finally(() => Promise.all(deferred));

function deferInRunner(runner: Runner): void {
  const deferred: Deferred = [];
  const [run, query] = [runner.run.bind(runner), runner.query.bind(runner)];
  runner.run = () => thenWait(run(), deferred);
  runner.query = (...args) => {
    const { connection = {} } = runner;
    deferrals.set(connection, deferred);
    return query(...args).finally(() => deferrals.delete(connection));
  };
}

function deferInTransaction(trx: Knex.Transaction, deferred: Deferred): void {
  const commit = trx.commit.bind(trx);
  const { executionPromise } = trx;
  Object.assign(trx, {
    executionPromise: thenWait(executionPromise, deferred),
    commit(value: unknown) {
      deferrals.set(trx.client as object, deferred);
      return thenWait(Promise.resolve(commit(value)), deferred);
    },
  });
  // Knex handles the original's failure, and few apps look at this one.
  trx.executionPromise.catch(() => undefined);
}

export function deferUntilRelease<Client extends object>(
  dialect: Client,
  isWatched: (client: Client) => boolean,
): void {
  const prototype = dialect as unknown as Prototype<Client>;
  const { runner, transaction } = prototype;
  const usesPool = (client: Client): boolean => isWatched(client) && !Reflect.get(client, 'transacting');

  prototype.runner = function (builder) {
    const made = runner.call(this, builder);
    if (usesPool(this) && !builder._connection) deferInRunner(made);
    return made;
  };

  prototype.transaction = function (container, config, ...rest) {
    if (!usesPool(this) || config?.connection) return transaction.call(this, container, config, ...rest);
    const deferred: Deferred = [];
    const deferring: Container = (trx) => {
      deferInTransaction(trx, deferred);
      return container(trx);
    };
    const made = transaction.call(this, deferring, config, ...rest) as { _promise: Promise<unknown> };
    made._promise = thenWait(made._promise, deferred);
    return made;
  };
}
