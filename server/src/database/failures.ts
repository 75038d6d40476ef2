/** Classifies the errors of database drivers. */
import { isRecord } from '../core/support/guards';
import { TimeoutError } from '../core/support/timeout';
import type { Dialect } from './session';

export type Failure =
  /** The database refused the statement, which changed nothing. */
  | 'refused'
  /** The database ended the statement, perhaps just after it had committed. */
  | 'interrupted'
  /** The client gave up or lost its connection, so the statement may still run. */
  | 'unanswered';

const codeOf = (error: unknown): string => (isRecord(error) ? String(error.code) : '');

export function failureOf(error: unknown, dialect: Dialect): Failure {
  if (dialect === 'sqlite') return 'refused';
  const sqlState = isRecord(error) ? (error.severity ? error.code : error.sqlState) : undefined;
  // SQLSTATE class 08 is a connection error, which a pooler also reports when it has lost the server. 40003 is
  // "statement completion unknown".
  if (typeof sqlState !== 'string' || /^(?:$|08|40003)/.test(sqlState)) return 'unanswered';
  return /^(?:57|70)/.test(sqlState) ? 'interrupted' : 'refused';
}

const TIMEOUTS = ['57014', '55P03', 'ER_LOCK_WAIT_TIMEOUT', 'ER_QUERY_TIMEOUT'];
const MARIADB_STATEMENT_TIMEOUT = 1969;

/** Whether a time limit ran out, in the client or on the server. */
export function isTimeout(error: unknown): boolean {
  if (error instanceof TimeoutError || TIMEOUTS.includes(codeOf(error))) return true;
  return isRecord(error) && error.errno === MARIADB_STATEMENT_TIMEOUT;
}

/** What a server says while it shuts down, starts up or has no connection to spare. */
const NOT_SERVING = /^(?:57P0\d|53300|ER_SERVER_SHUTDOWN|ER_CONNECTION_KILLED|ER_CON_COUNT_ERROR)$/;

/** The database answered, but the plugin's table is missing. */
export class TableError extends Error {}

/** Whether the server could not be reached or did not answer, as opposed to refusing a statement. */
export function isUnreachable(error: unknown, dialect: Dialect): boolean {
  return (
    NOT_SERVING.test(codeOf(error)) || (failureOf(error, dialect) === 'unanswered' && !(error instanceof TableError))
  );
}

export const isSqliteBusy = (error: unknown): boolean => codeOf(error).startsWith('SQLITE_BUSY');

export function isMissingTable(error: unknown): boolean {
  if (['42P01', 'ER_NO_SUCH_TABLE'].includes(codeOf(error))) return true;
  return isRecord(error) && String(error.message).includes('no such table');
}
