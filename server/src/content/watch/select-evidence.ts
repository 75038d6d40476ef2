import type { Select } from '../../core/computation/evidence';
import type { Row } from '../../database/session';
import type { Call } from '../../host/knex/statements';
import type { SchemaState } from '../schema/schema-state';
import type { Query } from '../sql/statement';
import { is } from '../sql/tokens';

/** What the self-check needs to know of a select that has run. */
export function evidenceOf(
  { call, query, schemaState }: { call: Call; query: Query; schemaState: SchemaState },
  rows: readonly Row[],
): Select {
  const { tokens, tables } = query;
  const ignoredColumns = tables.flatMap((name) => {
    const table = schemaState.tables.named(name);
    return table ? schemaState.ignored.unreportedColumns(table) : [];
  });
  const from = tokens.findIndex((token) => is(token, 'from'));
  // Whether the select filters, sorts or aggregates by an ignored column. Before `from`, a column that comes back under
  // its own name is merely selected.
  const isFollowed = (text: string, at: number): boolean =>
    ignoredColumns.includes(text) && (at > from || (rows[0] !== undefined && !(text in rows[0])));
  return {
    sql: call.sql,
    bindings: call.bindings,
    tables,
    rows,
    ignoredColumns,
    hasLimit: tokens.some((token) => is(token, 'limit')),
    followsIgnored: ignoredColumns.length > 0 && tokens.some(({ text }, at) => isFollowed(text, at)),
  };
}
