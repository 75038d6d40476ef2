import { isRecord } from '../core/support/guards';

export type Dialect = 'sqlite' | 'postgres' | 'mysql';

export type Row = Readonly<Record<string, unknown>>;

/** What the driver answered, whichever driver it is. */
export interface Outcome {
  readonly rows: readonly Row[];
  readonly affected: number | undefined;
  readonly insertId: number | undefined;
  /** MySQL's server status flags. */
  readonly status?: number;
  /** Where several statements were sent to PostgreSQL at once. */
  readonly ofEach?: readonly Outcome[];
}

/** Runs statements on one held connection. It never waits for the pool. */
export type Session = (sql: string, bindings?: readonly unknown[]) => Promise<Outcome>;

const NO_OUTCOME: Outcome = { rows: [], affected: undefined, insertId: undefined };
const numberOr = (value: unknown): number | undefined => (typeof value === 'number' ? value : undefined);

const hasColumns = (result: unknown): boolean =>
  isRecord(result) && Array.isArray(result.fields) && result.fields.length > 0;

export function outcomeOf(response: unknown, dialect: Dialect): Outcome {
  // PostgreSQL gives a result for each of several statements. The one with columns is the answer.
  if (dialect === 'postgres' && Array.isArray(response))
    return { ...outcomeOf(response.find(hasColumns), dialect), ofEach: response.map((one) => outcomeOf(one, dialect)) };

  const answer: unknown = dialect === 'mysql' && Array.isArray(response) ? response[0] : response;
  if (Array.isArray(answer)) return { rows: answer as Row[], affected: answer.length, insertId: undefined };
  if (!isRecord(answer)) return NO_OUTCOME;
  return {
    rows: Array.isArray(answer.rows) ? (answer.rows as Row[]) : [],
    affected: numberOr(answer.rowCount ?? answer.affectedRows ?? answer.changes),
    insertId: numberOr(answer.insertId ?? answer.lastInsertRowid),
    status: numberOr(answer.serverStatus),
  };
}

/** SQLite waits for another process's lock only if a transaction asks for it before it reads. */
export const beginStatement = (dialect: Dialect): string => (dialect === 'sqlite' ? 'BEGIN IMMEDIATE' : 'BEGIN');

/** Whether the database itself refused the statement, which then changed nothing. A lost connection says nothing. */
export function isRejectedByDatabase(error: unknown): boolean {
  if (!isRecord(error)) return false;
  return error.severity === 'ERROR' || Boolean(error.sqlState) || String(error.code).startsWith('SQLITE_');
}

/** After a deadlock MySQL rolls back by itself, and commits each statement that follows. */
export function endsTransaction(error: unknown): boolean {
  return isRecord(error) && error.code === 'ER_LOCK_DEADLOCK';
}

/** A serialization failure or a deadlock, after which the transaction has changed nothing and may be tried again. */
export function isConflict(error: unknown): boolean {
  return endsTransaction(error) || (isRecord(error) && (error.code === '40001' || error.code === '40P01'));
}

/** PostgreSQL's `feature_not_supported`. */
export const isUnsupported = (error: unknown): boolean => isRecord(error) && error.code === '0A000';

export const isInFailedTransaction = (error: unknown): boolean => isRecord(error) && error.code === '25P02';

export function isMissingTable(error: unknown): boolean {
  if (!isRecord(error)) return false;
  return error.code === '42P01' || error.code === 'ER_NO_SUCH_TABLE' || String(error.message).includes('no such table');
}

export const isInSqliteTransaction = (connection: object): boolean =>
  'inTransaction' in connection && connection.inTransaction === true;
