/** What is read and kept of the rows that a write changes. */
import { isDeepStrictEqual } from 'node:util';

import { LIMITS } from '../../core/support/limits';
import type { Dialect, Outcome, Row } from '../../database/session';
import { detailsOfValue } from '../dependencies/values';
import type { Catalog } from '../schema/catalog';
import { columnsOfImage, columnsThatMatter, type Table } from '../schema/tables';
import type { Cell, Insert, UpdateOrDelete } from '../sql/write-shape';
import type { RowChange } from './changes';

const LARGE_TYPES = ['text', 'richtext', 'json', 'blocks'];

/** A transaction can be long, so it keeps no content. */
export function imageOf(row: Row, table: Table): Row {
  return Object.fromEntries(columnsOfImage(table).map((column) => [column, row[column]]));
}

/** The values in these versions of a row, as `RowChange` keeps them. A column that a version lacks is not known. */
export function valuesOf(
  table: Table,
  versions: readonly Row[],
  columns: Iterable<string> = table.filterable.keys(),
): RowChange['values'] {
  const detailsOf = (column: string): string[] => versions.flatMap((row) => detailsOfValue(table, column, row[column]));
  return new Map([...columns].map((column) => [column, detailsOf(column)]));
}

export function changedColumns(before: Row, after: Row): string[] {
  // Past 2^53, two different integers can be read as one number.
  const isInexact = (value: unknown): boolean => typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return Object.keys(after)
    .filter((column) => isInexact(after[column]) || !isDeepStrictEqual(before[column], after[column]))
    .map((column) => column.toLowerCase());
}

/** Without those that an expression, a default or a trigger decides. */
function insertedValues(
  { columns }: Insert,
  cells: readonly Cell[],
  table: Table,
  bindings: readonly unknown[],
  catalog: Catalog,
): Row {
  const valueIn = (column: string): unknown => {
    const cell = columns.includes(column) ? cells[columns.indexOf(column)] : null;
    const value = typeof cell === 'number' ? bindings[cell] : cell;
    return value === null && catalog.defaults.has(`${table.name}.${column}`) ? undefined : value;
  };
  const known = catalog.selfChanging.has(table.name) ? [] : [...table.filterable.keys()];
  return Object.fromEntries(known.map((column) => [column, valueIn(column)]));
}

/** `undefined` if the statement does not say enough about them. */
export function insertedRows(
  shape: Insert,
  table: Table,
  bindings: readonly unknown[],
  outcome: Outcome,
  catalog: Catalog,
): RowChange[] | undefined {
  if (shape.merged.some((column) => !table.link?.orders.has(column))) return undefined;
  if (shape.rows.length > LIMITS.rowsPerStatement) return undefined;
  // A chosen id may be one that a leftover link already points to.
  if (!table.link && shape.columns.includes('id')) return undefined;

  const returned = outcome.rows.length === shape.rows.length ? outcome.rows : [];
  const onlyId = shape.rows.length === 1 && outcome.affected === 1 ? outcome.insertId : undefined;
  const mayBeSkipped = (outcome.affected ?? 0) < shape.rows.length;
  const rows: RowChange[] = [];
  for (const [index, cells] of shape.rows.entries()) {
    const row: Record<string, unknown> = Object.fromEntries(columnsThatMatter(table).map((column) => [column, null]));
    shape.columns.forEach((column, at) => {
      const cell = cells[at];
      row[column] = typeof cell === 'number' ? bindings[cell] : cell;
    });
    if (columnsThatMatter(table).some((column) => row[column] === undefined)) return undefined;
    rows.push({
      after: imageOf({ ...row, id: returned[index]?.id ?? onlyId }, table),
      values: valuesOf(table, [insertedValues(shape, cells, table, bindings, catalog)]),
      mayBeSkipped,
    });
  }
  return rows;
}

export interface Selection {
  /** The select list. */
  readonly sql: string;
  /** The columns that it must hold, each quoted and the id first. */
  readonly columns: readonly string[];
  /** Columns that the statement sets, but that are too large to read for many rows. They count as changed. */
  readonly unread: readonly string[];
}

/** The columns that the statement sets, and those that dependencies and flags need. */
export function selectionFor(shape: UpdateOrDelete, table: Table, catalog: Catalog, dialect: Dialect): Selection {
  const quoted = (column: string): string => (dialect === 'postgres' ? `"${column}"` : `\`${column}\``);
  const isLarge = (column: string): boolean => !shape.isById && LARGE_TYPES.includes(table.columns.get(column) ?? '');
  // With a column that no index holds, MySQL cannot read and lock along an index that the write would not use.
  const unindexed = dialect === 'mysql' && table.columns.has('created_at') ? ['created_at'] : [];
  const needed = [...new Set(['id', ...columnsOfImage(table), ...unindexed])];
  const isNeeded = (column: string): boolean => needed.some((name) => name.toLowerCase() === column);
  const columns = [
    ...needed.map(quoted),
    ...shape.assigned.filter(({ column }) => !isLarge(column) && !isNeeded(column)).map(({ sql }) => sql),
  ];

  // Naming a deleted row's columns would fail the delete once a later deploy has dropped one of them.
  const losesValues = shape.verb === 'delete' && table.filterable.size > 0 && ![...table.columns.keys()].some(isLarge);
  // A link is small, and a trigger may change any column.
  if (losesValues || table.link || (shape.verb === 'update' && catalog.selfChanging.has(table.name)))
    return { sql: '*', columns, unread: [] };
  return { sql: columns.join(', '), columns, unread: shape.assigned.map(({ column }) => column).filter(isLarge) };
}
