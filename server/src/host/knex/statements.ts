/**
 * Intercepts every statement by wrapping the private `query` and `stream` methods on the prototype of knex's dialect
 * client, from which transactions also build their clients. Strapi's clients are recognized by their config. An
 * interceptor can delay a statement and its result, but cannot change either, or send statements of its own.
 */
import type { Knex } from 'knex';

import { asPlumbing, type CallerTransaction, runWith } from '../../core/computation/context';
import { isRecord } from '../../core/support/guards';
import { type Dialect, NO_OUTCOME, type Outcome, outcomeOf } from '../../database/session';
import type { Patches } from '../patches';
import { waitAfterRelease, waitsFor } from './after-release';
import { tapDriver, unseen } from './driver-tap';
import { followStatus, isInTransaction, noteMysqlResult } from './transaction-status';

export interface Call {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  /** An opaque identity for the connection. No statement can be sent through it. */
  readonly connection: object;
  /** `stream` and `driver` calls have an empty outcome. A `driver` call has been sent already. */
  readonly via: 'query' | 'stream' | 'driver';
  /** Whether a delay before `run` would count against a time limit of the app, or would come too late. */
  readonly isUrgent: boolean;
  /** Sends the statement, once however often it is called. */
  run(): Promise<Outcome>;
  isInTransaction(): boolean;
  /** Makes the statement's caller also wait for `work`: after the connection's release, if knex does the releasing. */
  afterRelease(work: Promise<void>): Promise<void>;
}

export interface Interceptor {
  /**
   * The caller gets the statement's result or error once the returned promise has settled. `undefined` adds no delay.
   */
  intercept(call: Call): Promise<unknown> | undefined;
  /** Told, in the caller's context, of each statement and each wait for the pool. Streams are left out. */
  follow(work: Promise<unknown>): void;
}

type QueryParam = string | { sql: string; bindings?: readonly unknown[]; timeout?: number };
type Container = (trx: Knex.Transaction) => unknown;

interface Client {
  config: { connection?: unknown };
  query: (this: Client, connection: object, query: QueryParam) => Promise<unknown>;
  stream: (this: Client, connection: object, query: QueryParam, ...rest: unknown[]) => Promise<unknown>;
  transaction: (this: Client, container: Container, ...rest: unknown[]) => unknown;
  acquireConnection: (this: Client, ...rest: unknown[]) => Promise<object>;
  releaseConnection: (this: Client, connection: object) => Promise<unknown>;
}

/** What interceptors get in place of a connection. */
interface Handle {
  readonly isTapped?: boolean;
  /** The interceptor's work on the latest direct driver statement that has been answered. */
  driverWork?: Promise<unknown>;
  /** Whether knex is waiting for a result on this connection. */
  isAsked?: boolean;
}

interface Watched {
  readonly dialect: Dialect;
  readonly interceptor: Interceptor;
}

const handles = new WeakMap<object, Handle>();

const clientOf = (knex: Knex): Client => knex.client as Client;
/** `withUserParams` copies the config, and keeps the connection settings that are in it. */
const settingsOf = ({ config }: Client): object => (config.connection instanceof Object ? config.connection : config);

/** The driver's result, inside what knex's `query` resolves with. */
function answerIn(result: unknown, dialect: Dialect): unknown {
  const response = isRecord(result) ? result.response : undefined;
  return dialect === 'mysql' && Array.isArray(response) ? response[0] : response;
}

function handleOf(connection: object, dialect: Dialect): Handle {
  const handle = handles.get(connection) ?? {};
  if (!handles.has(connection)) followStatus(connection, dialect);
  handles.set(connection, handle);
  return handle;
}

/**
 * Call when the app's pool hands a connection out. A new handle makes the interceptor forget the statements that the
 * pool's hooks sent, since those hooks set up the plugin's own connections in the same way.
 */
function tap(connection: object, { dialect, interceptor }: Watched): void {
  if (handleOf(connection, dialect).isTapped) return;
  const handle: Handle = { isTapped: true };
  handles.set(connection, handle);
  tapDriver(connection, dialect, (sql, answer) => {
    const work = interceptor.intercept({
      sql,
      bindings: [],
      connection: handle,
      via: 'driver',
      isUrgent: true,
      run: () => answer.then(() => NO_OUTCOME),
      isInTransaction: () => isInTransaction(connection, dialect),
      afterRelease: (invalidating) => invalidating,
    });
    interceptor.follow(answer);
    const settled = Promise.allSettled([work]);
    const keep = (): void => void (handle.driverWork = settled);
    answer.then(keep, keep);
    // While knex is waiting, the statement may be knex's own, delayed by a tracer. Holding back its result would
    // deadlock.
    return handle.isAsked ? Promise.resolve() : settled;
  });
}

function intercept(
  { dialect, interceptor }: Watched,
  client: Client,
  connection: object,
  param: QueryParam,
  via: Call['via'],
  original: () => Promise<unknown>,
): Promise<unknown> {
  const { sql, bindings = [], timeout = 0 } = typeof param === 'string' ? { sql: param } : param;
  const handle = handleOf(connection, dialect);
  const waits = waitsFor(client, connection);
  let sent: Promise<unknown> | undefined;
  const ask = async (): Promise<unknown> => {
    handle.isAsked = true;
    try {
      const result = await unseen(via === 'query' ? () => asPlumbing(original) : original);
      if (dialect === 'mysql') noteMysqlResult(connection, answerIn(result, dialect));
      return result;
    } finally {
      handle.isAsked = false;
    }
  };
  const send = (): Promise<unknown> => (sent ??= ask());

  const handled = interceptor.intercept({
    sql,
    bindings,
    connection: handle,
    via,
    isUrgent: timeout > 0,
    run: () => send().then((value) => outcomeOf(answerIn(value, dialect))),
    isInTransaction: () => isInTransaction(connection, dialect),
    afterRelease(work) {
      waits?.push(work);
      return waits ? Promise.resolve() : work;
    },
  });
  const work = handled ? handled.then(send, send) : send();
  if (via === 'query') interceptor.follow(work);
  return work;
}

/** Passes every statement on the connections of this knex instance to the interceptor. */
export function interceptStatements(patches: Patches, knex: Knex, watched: Watched): void {
  const root = clientOf(knex);
  const prototype = Object.getPrototypeOf(root) as Client;
  const settings = settingsOf(root);
  const isWatched = (client: Client): boolean => settingsOf(client) === settings;
  waitAfterRelease(patches, prototype, isWatched);

  // Strapi's pool diagnostics give the client its own `acquireConnection`, which calls the unwrapped method.
  for (const holder of Object.hasOwn(root, 'acquireConnection') ? [prototype, root] : [prototype])
    patches.wrap(
      holder,
      'acquireConnection',
      (acquire) =>
        function (...rest) {
          if (!isWatched(this)) return acquire.call(this, ...rest);
          const acquiring = asPlumbing(() => acquire.call(this, ...rest));
          watched.interceptor.follow(acquiring);
          return acquiring.then((connection) => {
            tap(connection, watched);
            return connection;
          });
        },
    );
  for (const via of ['query', 'stream'] as const)
    patches.wrap(
      prototype,
      via,
      (send: Client['stream']) =>
        function (this: Client, connection: object, param: QueryParam, ...rest: unknown[]) {
          const original = (): Promise<unknown> => send.call(this, connection, param, ...rest);
          return isWatched(this) ? intercept(watched, this, connection, param, via, original) : original();
        },
    );
  patches.wrap(
    prototype,
    'transaction',
    (transaction) =>
      function (container, ...rest) {
        const marked: Container = (trx) => runWith({ transaction: describeTransaction(trx) }, () => container(trx));
        return transaction.call(this, isWatched(this) ? marked : container, ...rest);
      },
  );
  // Some driver results cannot be delayed, so code that used the driver directly waits when it releases the connection.
  patches.wrap(
    prototype,
    'releaseConnection',
    (release) =>
      function (connection) {
        const released = (): Promise<unknown> => Promise.resolve(release.call(this, connection));
        return asPlumbing(() => released().finally(() => handles.get(connection)?.driverWork));
      },
  );
}

export function describeTransaction(trx: Knex.Transaction): CallerTransaction {
  return {
    get open() {
      return !trx.isCompleted();
    },
    get connection() {
      // A transaction's client answers with its own connection, not one from the pool.
      return clientOf(trx)
        .acquireConnection()
        .then((connection) => handles.get(connection) ?? {});
    },
  };
}
