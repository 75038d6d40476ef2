/**
 * Sends another text in place of an update or a delete on PostgreSQL. Knex emits its events and words its errors
 * around `_query`, which is private API, so the app sees those of its own statement.
 */
import { isRecord } from '../core/support/guards';
import type { Row } from './session';

/** A select around the app's statement, with the same bindings in the same order. */
export interface StandIn {
  readonly sql: string;
  readonly command: 'UPDATE' | 'DELETE';
  /** The column in which each row that it returns tells how many were written. */
  readonly countColumn: string;
}

interface Query {
  sql: string;
  response?: { rows: Row[] };
}

interface Client {
  positionBindings(sql: string): string;
  _query(connection: object, query: Query): Promise<Query>;
}

/** Driver options, such as the name of a prepared statement, were meant for the app's own text. */
export function takesStandIn(client: object, query: unknown): boolean {
  const hasOptions = !isRecord(query) || Object.keys(query.options ?? {}).length > 0;
  return !hasOptions && ['_query', 'positionBindings'].every((name) => typeof Reflect.get(client, name) === 'function');
}

/** A client for one statement. The app gets the result that its own text would have had, and `onRows` the rows. */
export function withStandIn<C extends object>(client: C, standIn: StandIn, onRows: (rows: Row[]) => void): C {
  const real = client as unknown as Client;
  const _query: Client['_query'] = async (connection, query) => {
    const { response } = await real._query(connection, { ...query, sql: real.positionBindings(standIn.sql) });
    const rows = response?.rows ?? [];
    onRows(rows);
    const rowCount = Number(rows[0]?.[standIn.countColumn] ?? 0);
    query.response = Object.assign(response ?? {}, { command: standIn.command, rowCount, rows: [], fields: [] });
    return query;
  };
  return Object.assign(Object.create(client) as C, { _query });
}
