/** Sends several statements to PostgreSQL as one message. Such a message has no bindings, so values become literals. */
import { outcomeOf, type Sql } from '../session';
import type { Wire } from './server-connection';

/** A read that waits longer is queued behind DDL, and the DDL may be waiting for the writer that needs the read. */
const LOCK_WAIT_MS = 250;

interface Connection {
  query(text: string): Promise<unknown>;
  end(): Promise<void>;
}

/** Formats a date as pg does: in the process's time zone, which matters for a column without a time zone. */
function textOfDate(date: Date): string {
  const offset = -date.getTimezoneOffset();
  const local = new Date(date.getTime() + offset * 60_000).toISOString().slice(0, -1);
  return `${local}${offset < 0 ? '-' : '+'}${new Date(Math.abs(offset) * 60_000).toISOString().slice(11, 16)}`;
}

/**
 * PostgreSQL infers the type of a quoted literal as it does for a binding. E'…' means the same whatever
 * `standard_conforming_strings` is.
 */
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
