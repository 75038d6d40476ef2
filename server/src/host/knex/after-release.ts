/**
 * A writer waits for its invalidation, but must not keep a pooled connection meanwhile. Knex releases the connection
 * after a single statement and after a COMMIT, so this file moves the wait to just after the release, where a query's
 * `timeout` does not apply either. Relies on knex's runners and transactions, which are private.
 */
import type { Knex } from 'knex';

import type { Patches } from '../patches';

type Waits = Promise<void>[];

interface Runner {
  connection?: object;
  run(): Promise<unknown>;
  query(...args: unknown[]): Promise<unknown>;
}

type Container = (trx: Knex.Transaction) => unknown;

interface Prototype<Client> {
  runner: (this: Client, builder: unknown) => Runner;
  transaction: (this: Client, container: Container, config?: { connection?: unknown }, ...rest: unknown[]) => unknown;
}

/** Keyed by the connection of a single statement, or by the client of a transaction that is committing. */
const waitsByOwner = new WeakMap<object, Waits>();

/** The promises that the statement's caller awaits after the release. `undefined` if the wait cannot be moved there. */
export function waitsFor(client: object, connection: object): Waits | undefined {
  return waitsByOwner.get(client) ?? waitsByOwner.get(connection);
}

const thenWait = <T>(work: Promise<T>, waits: Waits): Promise<T> => work.finally(() => Promise.all(waits));

function waitAfterStatement(runner: Runner): void {
  const waits: Waits = [];
  const [run, query] = [runner.run.bind(runner), runner.query.bind(runner)];
  runner.run = () => thenWait(run(), waits);
  runner.query = (...args) => {
    const { connection = {} } = runner;
    waitsByOwner.set(connection, waits);
    return query(...args).finally(() => waitsByOwner.delete(connection));
  };
}

function waitAfterCommit(trx: Knex.Transaction, waits: Waits): void {
  const commit = trx.commit.bind(trx);
  const { executionPromise } = trx;
  Object.assign(trx, {
    executionPromise: thenWait(executionPromise, waits),
    commit(value: unknown) {
      waitsByOwner.set(trx.client as object, waits);
      return thenWait(Promise.resolve(commit(value)), waits);
    },
  });
  // Knex handles a rejection of the original promise. Its replacement must not cause an unhandled rejection.
  trx.executionPromise.catch(() => undefined);
}

export function waitAfterRelease<Client extends object>(
  patches: Patches,
  dialect: Client,
  isWatched: (client: Client) => boolean,
): void {
  const prototype = dialect as unknown as Prototype<Client>;
  const usesPool = (client: Client): boolean => isWatched(client) && !Reflect.get(client, 'transacting');

  patches.wrap(
    prototype,
    'runner',
    (runner) =>
      function (builder) {
        const made = runner.call(this, builder);
        if (usesPool(this)) waitAfterStatement(made);
        return made;
      },
  );

  patches.wrap(
    prototype,
    'transaction',
    (transaction) =>
      function (container, config, ...rest) {
        if (!usesPool(this) || config?.connection) return transaction.call(this, container, config, ...rest);
        const waits: Waits = [];
        const waiting: Container = (trx) => {
          waitAfterCommit(trx, waits);
          return container(trx);
        };
        const made = transaction.call(this, waiting, config, ...rest) as { _promise: Promise<unknown> };
        made._promise = thenWait(made._promise, waits);
        return made;
      },
  );
}
