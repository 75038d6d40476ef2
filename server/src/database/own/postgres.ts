/** Sends several statements to PostgreSQL as one message. Such a message has no bindings, so values become literals. */
import { outcomeOf, type Sql } from '../session';
import type { Wire } from './server-connection';

/** Past this a read is waiting for DDL, which may be waiting for the writer on whose behalf it reads. */
const LOCK_WAIT_MS = 250;

interface Connection {
  query(text: string): Promise<unknown>;
  end(): Promise<void>;
}

/** As pg sends it: in the process's zone, which counts for a column without one. */
function textOfDate(date: Date): string {
  const offset = -date.getTimezoneOffset();
  const local = new Date(date.getTime() + offset * 60_000).toISOString().slice(0, -1);
  return `${local}${offset < 0 ? '-' : '+'}${new Date(Math.abs(offset) * 60_000).toISOString().slice(11, 16)}`;
}

/** The server gives a quoted literal its type as it does a binding. The E form means the same under any setting. */
function literalOf(value: unknown): string {
  if (value === null) return 'null';
  const given = value instanceof Date ? textOfDate(value) : value;
  const isText = typeof given === 'string' && !given.includes('\0');
  if (!isText && typeof given !== 'number' && typeof given !== 'bigint' && typeof given !== 'boolean')
    throw new Error('A value of the statement cannot be written as a literal.');
  return ` E'${String(given).replace(/['\\]/g, '$&$&')}' `;
}

function textOf({ sql, bindings = [] }: Sql): string {
  let at = 0;
  const text = sql.replace(/\\?\?/g, (mark) => (mark === '?' ? literalOf(bindings[at++]) : '?'));
  if (at !== bindings.length) throw new Error('The statement has fewer placeholders than values.');
  return text;
}

export const postgresWire: Wire = {
  prepare: textOf,

  // At SERIALIZABLE, which may be the default, a reader could make one of the app's transactions fail.
  begin: ({ isRead, mayBeRouted, limitMs }) => [
    `begin isolation level read committed${isRead && !mayBeRouted ? ' read only' : ''}`,
    `set local statement_timeout = ${limitMs}`,
    ...(isRead ? [`set local lock_timeout = ${LOCK_WAIT_MS}`] : []),
  ],

  async send(connection, statements) {
    return [await (connection as Connection).query(statements.join('\n;'))].flat().map(outcomeOf);
  },

  cut: (connection) => void (connection as Connection).end().catch(() => undefined),
};
