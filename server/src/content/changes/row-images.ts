/** What is read and kept of the rows that a write changes. */
import type { Dialect, Row } from '../../database/session';
import { detailsOfValue } from '../dependencies/values';
import { columnsOfImage, type Table } from '../schema/tables';
import type { RowChange } from './changes';

const LARGE_TYPES = ['text', 'richtext', 'json', 'blocks'];

export const isLarge = (table: Table, column: string): boolean => LARGE_TYPES.includes(table.columns.get(column) ?? '');

/** A row's image: only the columns that decide the row's narrow tags and its sources. */
export function imageOf(row: Row, table: Table): Row {
  return Object.fromEntries(columnsOfImage(table).map((column) => [column, row[column]]));
}

/** Builds `RowChange.values` from versions of one row. A column that a version lacks counts as an unknown value. */
export function valuesOf(
  table: Table,
  versions: readonly Row[],
  columns: Iterable<string> = table.filterable.keys(),
): RowChange['values'] {
  const detailsOf = (column: string): string[] => versions.flatMap((row) => detailsOfValue(table, column, row[column]));
  return new Map([...columns].map((column) => [column, detailsOf(column)]));
}

function isSame(before: unknown, after: unknown): boolean {
  // Past 2^53, two different integers can be read as one number.
  if (typeof after === 'number' && Math.abs(after) > Number.MAX_SAFE_INTEGER) return false;
  if (Buffer.isBuffer(before) && Buffer.isBuffer(after)) return before.equals(after);
  // Objects are compared as JSON text, because the order of keys shows in a response.
  return Object.is(before, after) || (after instanceof Object && JSON.stringify(before) === JSON.stringify(after));
}

export function changedColumns(before: Row, after: Row): string[] {
  return Object.keys(after)
    .filter((column) => !isSame(before[column], after[column]))
    .map((column) => column.toLowerCase());
}

/** A select list with what dependencies and flags need of any row, and with the columns in `compared` in full. */
export function selectListOf(table: Table, compared: readonly string[], dialect: Dialect): string {
  const mark = dialect === 'postgres' ? '"' : '`';
  const quoted = (column: string): string => mark + column.replaceAll(mark, mark + mark) + mark;
  const whole = ['id', ...columnsOfImage(table), ...compared];
  const byName = new Map([...table.filterable.keys(), ...whole].map((column) => [column.toLowerCase(), column]));
  // Of long text, dependencies only need to know whether there is any.
  const sqlOf = (column: string): string =>
    isLarge(table, column) && !whole.includes(column)
      ? `case when ${quoted(column)} is not null then 1 end as ${quoted(column)}`
      : quoted(column);
  return [...byName.values()].map(sqlOf).join(', ');
}
