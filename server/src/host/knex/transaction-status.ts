/**
 * Tracks whether a connection has a transaction open, from the status in the server's last reply. Relies on the
 * drivers' internals.
 */
import { isRecord } from '../../core/support/guards';
import type { Dialect } from '../../database/session';

const MYSQL_IN_TRANSACTION = 1;
const MYSQL_AUTOCOMMIT = 2;

interface PostgresConnection {
  connection?: { on(event: 'readyForQuery', listener: (message: { status: string }) => void): void };
}

const open = new WeakSet<object>();

const note = (connection: object, isOpen: boolean): void =>
  void (isOpen ? open.add(connection) : open.delete(connection));

/** Call once for each connection, while it is idle. */
export function followStatus(connection: object, dialect: Dialect): void {
  if (dialect === 'postgres')
    (connection as PostgresConnection).connection?.on('readyForQuery', ({ status }) =>
      note(connection, status !== 'I'),
    );
}

/** MySQL's driver shows the status only in the result of a statement that returns no rows. */
export function noteMysqlResult(connection: object, result: unknown): void {
  const last: unknown = Array.isArray(result) ? result.at(-1) : result;
  const status = isRecord(last) && 'affectedRows' in last ? last.serverStatus : undefined;
  // With autocommit off, one transaction follows the other without a BEGIN.
  if (typeof status === 'number')
    note(connection, (status & MYSQL_IN_TRANSACTION) !== 0 || (status & MYSQL_AUTOCOMMIT) === 0);
}

export function isInTransaction(connection: object, dialect: Dialect): boolean {
  return dialect === 'sqlite' ? Reflect.get(connection, 'inTransaction') === true : open.has(connection);
}
