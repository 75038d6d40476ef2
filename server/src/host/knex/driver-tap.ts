/**
 * Sees the statements that code sends directly through the driver, on a connection taken from knex's pool. Each
 * statement is sent at once and unchanged. Only its result is delayed, where the driver uses a callback or a promise.
 */
import { EventEmitter } from 'node:events';

import { isRecord } from '../../core/support/guards';
import { type Dialect } from '../../database/session';
import { noteMysqlResult } from './transaction-status';

type Method = (this: object, ...args: unknown[]) => unknown;

/** Called once a statement has been sent. The app gets the statement's result after the returned promise settles. */
export type OnStatement = (sql: string, answer: Promise<unknown>) => Promise<unknown>;

let isUnseen = false;

/** Hides from the tap the statements that `block` sends synchronously. For knex's statements and the plugin's own. */
export function unseen<T>(block: () => T): T {
  const before = isUnseen;
  isUnseen = true;
  try {
    return block();
  } finally {
    isUnseen = before;
  }
}

function wrap(target: object, name: string, wrapper: (call: (args: unknown[]) => unknown, args: unknown[]) => unknown) {
  if (typeof Reflect.get(target, name) !== 'function') return;
  // An inherited method is looked up for each call, since a tracer may replace it later.
  const own: unknown = Object.getOwnPropertyDescriptor(target, name)?.value;
  const value: Method = function (...args) {
    const method = (own ?? Reflect.get(Object.getPrototypeOf(target) as object, name)) as Method;
    return isUnseen ? method.apply(this, args) : wrapper((given) => unseen(() => method.apply(this, given)), args);
  };
  Object.defineProperty(target, name, { value, configurable: true, writable: true });
}

/** Falls back to `unknown`, which is not valid SQL and so counts as a statement that may do anything. */
function sqlOf(query: unknown): string {
  const sql = isRecord(query) ? (query.text ?? query.sql ?? (isRecord(query.cursor) && query.cursor.text)) : query;
  return typeof sql === 'string' ? sql : 'unknown';
}

/**
 * Reports a statement. Call the returned function when the driver answers: it runs `deliver` once `onStatement` has
 * finished.
 */
function report(sql: string, onStatement: OnStatement): (error: unknown, deliver: () => void) => void {
  let settle: (error?: Error) => void;
  const answer = new Promise<void>((resolve, reject) => (settle = (error) => (error ? reject(error) : resolve())));
  answer.catch(() => undefined);
  const handled = onStatement(sql, answer).catch(() => undefined);
  return (error, deliver) => {
    settle(error as Error | undefined);
    // Outside the promise, so that an exception in the app's callback stays an uncaught one.
    void handled.then(() => process.nextTick(deliver));
  };
}

/** For pg's and mysql2's ways to send a statement, which take a callback or return a promise or an emitter. */
function tapMethod(
  target: object,
  name: string,
  sqlIn: (args: unknown[]) => string,
  onStatement: OnStatement,
  mysql?: object,
): void {
  const onResult = (result: unknown): void => mysql && noteMysqlResult(mysql, result);
  wrap(target, name, (call, args) => {
    const [first, callback] = [args[0], args.at(-1)];
    let answered: ReturnType<typeof report> | undefined;
    const holding =
      (deliver: (...results: unknown[]) => unknown, failureIn: (results: unknown[]) => unknown) =>
      (...results: unknown[]): void => {
        onResult(results[1]);
        if (answered) answered(failureIn(results), () => deliver(...results));
        else deliver(...results);
      };

    const isCommand = isRecord(first) && typeof first.submit === 'function';
    if (isCommand) {
      // pg finishes a cursor or a COPY by calling one of these two methods.
      for (const end of ['handleReadyForQuery', 'handleError'])
        first[end] = holding((first[end] as Method).bind(first), ([error]) => end === 'handleError' && error);
    }
    const held = (given: unknown): unknown => holding(given as Method, ([error]) => error);
    let given = args;
    if (!isCommand && typeof callback === 'function') given = [...args.slice(0, -1), held(callback)];
    // pg also takes a callback in the query's config.
    else if (!isCommand && !mysql && isRecord(first) && typeof first.callback === 'function')
      given = [Object.create(first, { callback: { value: held(first.callback), enumerable: true } }), ...args.slice(1)];
    const result = call(given);
    const end = (answered = report(sqlIn(args), onStatement));

    if (result instanceof Promise)
      return new Promise((resolve) => {
        const deliver = (): void => resolve(result);
        result.then(
          () => end(undefined, deliver),
          (error: unknown) => end(error, deliver),
        );
      });
    if (!isCommand && given === args) followEmitter(result, end, mysql);
    return result;
  });
}

/** An emitter's events cannot be held back. A listener for `error` would change what an unhandled one does. */
function followEmitter(emitter: unknown, end: ReturnType<typeof report>, mysql: object | undefined): void {
  const socket = (mysql as { stream?: EventEmitter } | undefined)?.stream;
  const done = (error?: Error): void => {
    socket?.off('close', lost);
    end(error, () => undefined);
  };
  // When its connection is lost, a query never ends.
  const lost = (): void => done(new Error('The connection was lost.'));
  if (!mysql || !(emitter instanceof EventEmitter)) return done();
  // Each queued query adds a listener, so Node's warning of a listener leak would be false.
  socket?.setMaxListeners(0).once('close', lost);
  emitter.once('result', (result: unknown) => noteMysqlResult(mysql, result)).once('end', () => done());
}

function tapMysql(connection: object, onStatement: OnStatement): void {
  for (const name of ['query', 'execute'])
    tapMethod(connection, name, ([query]) => sqlOf(query), onStatement, connection);

  wrap(connection, 'prepare', (call, [query, callback]) => {
    const tapping = (error: unknown, statement: unknown): unknown => {
      // The driver caches prepared statements, so this statement may have been tapped already.
      if (isRecord(statement) && !Object.hasOwn(statement, 'execute'))
        tapMethod(statement, 'execute', () => sqlOf(query), onStatement, connection);
      return (callback as (...results: unknown[]) => unknown)(error, statement);
    };
    return call([query, typeof callback === 'function' ? tapping : callback]);
  });
}

/** The SQLite driver is synchronous, so its results cannot be delayed. */
function tapSqlite(connection: object, onStatement: OnStatement): void {
  let last: string | undefined;
  const note = (sql: string): void => {
    // A bulk load runs the same prepared statement for each row. One report is enough.
    if (sql === last) return;
    last = sql;
    queueMicrotask(() => (last = undefined));
    onStatement(sql, Promise.resolve()).catch(() => undefined);
  };
  const noting = (target: object, name: string, sqlIn: (args: unknown[]) => string): void =>
    wrap(target, name, (call, args) => {
      try {
        return call(args);
      } finally {
        note(sqlIn(args));
      }
    });

  noting(connection, 'exec', ([sql]) => sqlOf(sql));
  wrap(connection, 'prepare', (call, args) => {
    const statement = call(args) as object;
    for (const name of ['run', 'get', 'all', 'iterate']) noting(statement, name, () => sqlOf(args[0]));
    return statement;
  });
}

export function tapDriver(connection: object, dialect: Dialect, onStatement: OnStatement): void {
  if (dialect === 'postgres') tapMethod(connection, 'query', ([query]) => sqlOf(query), onStatement);
  if (dialect === 'mysql') tapMysql(connection, onStatement);
  if (dialect === 'sqlite') tapSqlite(connection, onStatement);
}
