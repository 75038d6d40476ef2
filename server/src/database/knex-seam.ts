/**
 * Sees every statement, by way of knex's private API. Each statement passes through `query` or `stream` of the dialect's prototype,
 * from which transactions build their clients, so that is what is wrapped. Its config tells Strapi's clients from others.
 */
import type { Knex } from 'knex';

import { type CallerTransaction, runWith } from '../core/computation/context';
import { isRecord } from '../core/support/guards';
import { waitAfterRelease, waitsFor } from './after-release';
import { type Dialect, type Outcome, outcomeOf, type Row, type Session } from './session';
import { type StandIn, takesStandIn, withStandIn } from './stand-in';

export interface Call {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  readonly connection: object;
  /** Its statements are not seen by the interceptor. */
  readonly session: Session;
  /** A stream's outcome is empty. */
  readonly streams: boolean;
  /** Runs the statement. It must be called, unless the interceptor throws, and again only after a rollback. */
  run(): Promise<Outcome>;
  /** Where it is given, it may be called in place of `run`. It returns the rows of the stand-in. */
  readonly runAs?: (standIn: StandIn) => Promise<readonly Row[]>;
  /** Makes the caller wait for `work` too: after it has given the connection back, where knex does that for it. */
  afterRelease(work: Promise<void>): Promise<void>;
}

export interface Interceptor {
  /** Returns `undefined` to let the statement pass untouched. */
  intercept(call: Call): Promise<unknown> | undefined;
  /** Told, in the caller's context, of each statement and each wait for the pool. Streams are left out. */
  follow(work: Promise<unknown>): void;
}

type QueryParam = string | { sql: string; bindings?: readonly unknown[]; method?: string };
type Container = (trx: Knex.Transaction) => unknown;

interface Client {
  config: { connection?: unknown };
  query: (this: Client, connection: object, query: QueryParam) => Promise<unknown>;
  stream: (this: Client, connection: object, query: QueryParam, ...rest: unknown[]) => Promise<unknown>;
  transaction: (this: Client, container: Container, ...rest: unknown[]) => unknown;
  acquireConnection: (this: Client, ...rest: unknown[]) => Promise<object>;
}

const watched = new WeakMap<object, { interceptor: Interceptor; root: Client }>();
const originalQueries = new WeakMap<object, Client['query']>();

const clientOf = (knex: Knex): Client => knex.client as Client;
/** `withUserParams` copies the config, and keeps the connection settings that are in it. */
const settingsOf = ({ config }: Client): object => (config.connection instanceof Object ? config.connection : config);
const responseOf = (result: unknown): unknown => (isRecord(result) ? result.response : undefined);

function sessionOn(root: Client, connection: object, dialect: Dialect): Session {
  const query = originalQueries.get(Object.getPrototypeOf(root) as object) ?? root.query;
  return async (sql, bindings = []) =>
    outcomeOf(responseOf(await query.call(root, connection, { sql, bindings, method: 'raw' })), dialect);
}

function wrap(prototype: Client, dialect: Dialect): void {
  waitAfterRelease(prototype, (client) => watched.has(settingsOf(client)));
  const { query, stream, transaction, acquireConnection } = prototype;
  originalQueries.set(prototype, query);

  function intercept(
    client: Client,
    connection: object,
    param: QueryParam,
    streams: boolean,
    send: (through: Client) => Promise<unknown>,
  ) {
    const watch = watched.get(settingsOf(client));
    const waits = waitsFor(client, connection);
    const { sql, bindings = [] } = typeof param === 'string' ? { sql: param } : param;
    let result: unknown;
    const run = async (through: Client): Promise<Outcome> => {
      // Knex rewrites the placeholders in place, which must not happen twice.
      if (typeof param !== 'string') param.sql = sql;
      result = await send(through);
      return outcomeOf(responseOf(result), dialect);
    };
    const runAs = async (standIn: StandIn): Promise<readonly Row[]> => {
      let returned: readonly Row[] = [];
      await run(withStandIn(client, standIn, (rows) => (returned = rows)));
      return returned;
    };
    const handled = watch?.interceptor.intercept({
      sql,
      bindings,
      connection,
      streams,
      session: (...statement) => sessionOn(watch.root, connection, dialect)(...statement),
      run: () => run(client),
      runAs: dialect === 'postgres' && !streams && takesStandIn(client, param) ? runAs : undefined,
      afterRelease(work) {
        waits?.push(work);
        return waits ? Promise.resolve() : work;
      },
    });
    const work = handled ? handled.then(() => result) : send(client);
    if (!streams) watch?.interceptor.follow(work);
    return work;
  }

  prototype.acquireConnection = function (...rest) {
    const connection = acquireConnection.call(this, ...rest);
    watched.get(settingsOf(this))?.interceptor.follow(connection);
    return connection;
  };
  prototype.query = function (connection, param) {
    return intercept(this, connection, param, false, (through) => query.call(through, connection, param));
  };
  prototype.stream = function (connection, param, ...rest) {
    return intercept(this, connection, param, true, () => stream.call(this, connection, param, ...rest));
  };
  prototype.transaction = function (container, ...rest) {
    const marked: Container = (trx) => runWith({ transaction: describeTransaction(trx) }, () => container(trx));
    return transaction.call(this, watched.has(settingsOf(this)) ? marked : container, ...rest);
  };
}

/** Passes every statement of this knex instance, in or out of transactions, to the interceptor. */
export function interceptStatements(knex: Knex, dialect: Dialect, interceptor: Interceptor): void {
  const root = clientOf(knex);
  const prototype = Object.getPrototypeOf(root) as Client;
  if (!originalQueries.has(prototype)) wrap(prototype, dialect);
  watched.set(settingsOf(root), { interceptor, root });
}

export function describeTransaction(trx: Knex.Transaction): CallerTransaction {
  return {
    get open() {
      return !trx.isCompleted();
    },
    get connection() {
      // A transaction's client answers with its own connection, not one from the pool.
      return clientOf(trx).acquireConnection();
    },
  };
}

/** A session on a connection of this knex instance that the caller holds. */
export function heldSession(knex: Knex, connection: object, dialect: Dialect): Session {
  return sessionOn(clientOf(knex), connection, dialect);
}

/** A session by way of knex's public API. The interceptor sees its statements. */
export function sessionOf(trx: Knex.Transaction, dialect: Dialect): Session {
  return async (sql, bindings = []) => outcomeOf(await trx.raw(sql, bindings as Knex.RawBinding[]), dialect);
}
