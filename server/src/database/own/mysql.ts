/** Sends several statements to MySQL or MariaDB as one message. The driver inlines values, as it does for the app. */
import { type Outcome, outcomeOf, type Sql } from '../session';
import type { Wire } from './server-connection';

interface Connection {
  config: { multipleStatements?: boolean };
  format(sql: string, values: readonly unknown[]): string;
  query(sql: string, done: (error: Error | null, results: unknown) => void): void;
  destroy(): void;
}

const query = (connection: Connection, sql: string): Promise<unknown> =>
  new Promise((resolve, reject) => connection.query(sql, (error, result) => (error ? reject(error) : resolve(result))));

export const mysqlWire: Wire = {
  prepare: ({ sql, bindings = [] }: Sql, connection) => (connection as Connection).format(sql, bindings),

  begin({ isRead, mayBeRouted, limitMs }) {
    const seconds = Math.ceil(limitMs / 1000);
    return [
      // The driver escapes with backslashes, so the server must accept them. Only MariaDB runs the `/*M!` comment, and
      // only MySQL the `/*!50708` comment.
      `set sql_mode = replace(@@sql_mode, 'NO_BACKSLASH_ESCAPES', ''), lock_wait_timeout = ${seconds}, ` +
        `innodb_lock_wait_timeout = ${seconds} /*M! , max_statement_time = ${seconds} */ ` +
        `/*!50708 , max_execution_time = ${limitMs} */`,
      // The only isolation level at which reads take no locks and writes work with binlog_format=STATEMENT.
      'set transaction isolation level repeatable read',
      `start transaction${isRead && !mayBeRouted ? ' read only' : ''}`,
    ];
  },

  async send(held, statements) {
    const connection = held as Connection;
    if (connection.config.multipleStatements && statements.length > 1)
      return ((await query(connection, statements.join('\n;'))) as unknown[]).map(outcomeOf);

    const outcomes: Outcome[] = [];
    for (const sql of statements) outcomes.push(outcomeOf(await query(connection, sql)));
    return outcomes;
  },

  cut: (connection) => (connection as Connection).destroy(),
};
