/** What the watcher notes of a write statement. The changed rows are worked out at the commit (changed-rows.ts). */
import { LIMITS } from '../../core/support/limits';
import type { Outcome, Row, Sql } from '../../database/session';
import { columnsOfImage, type Table } from '../schema/tables';
import type { Cell, Insert, UpdateOrDelete, WriteShape } from '../sql/write-shape';
import type { Change } from './changes';
import { isLarge } from './row-images';

/** An update or a delete. */
export interface Match {
  readonly kind: 'match';
  readonly table: string;
  readonly verb: UpdateOrDelete['verb'];
  /** Every row that the statement changes meets this condition. With `isExact`, no other row does. */
  readonly condition: Required<Sql>;
  readonly isExact: boolean;
  /** The ids to which the condition confines the rows, if it does. */
  readonly ids: readonly unknown[] | undefined;
  readonly assigned: readonly string[];
  /** 0 before the statement has run. */
  readonly affected: number;
}

export interface Insertion {
  readonly kind: 'insertion';
  readonly table: string;
  /** The values that were sent: `undefined` for an expression or long text, `null` for NULL or the column's default. */
  readonly rows: readonly Row[];
  /** One for each row, if the database returned them. */
  readonly ids: readonly unknown[] | undefined;
  /** Whether the database may have skipped some rows, as ON CONFLICT DO NOTHING does. */
  readonly mayBeSkipped: boolean;
}

export type Write =
  | Match
  | Insertion
  /** A save set ignored fields and also links, so the update of the ignored `columns` must invalidate after all. */
  | { readonly kind: 'ignored'; readonly table: string; readonly id: unknown; readonly columns: readonly string[] }
  /** A statement called these SQL functions, which the catalog may know to write. */
  | { readonly kind: 'calls'; readonly names: readonly string[] }
  | Change;

function matchOf(shape: UpdateOrDelete, bindings: readonly unknown[], affected: number): Match {
  const { verb, table, where, isExact, assigned } = shape;
  const valuesAt = (indexes: readonly number[]): unknown[] => indexes.map((index) => bindings[index]);
  const condition = { sql: where.sql, bindings: valuesAt(where.bindings) };
  return { kind: 'match', table, verb, condition, isExact, ids: shape.ids && valuesAt(shape.ids), assigned, affected };
}

function insertionOf(
  shape: Insert,
  table: Table,
  bindings: readonly unknown[],
  outcome: Outcome,
): Insertion | undefined {
  if (shape.merged.some((column) => !table.link?.orders.has(column))) return undefined;
  // An explicit id may already be the target of a leftover link, so such an insert counts as a write to any row.
  if (shape.rows.length > LIMITS.rowsPerStatement || (!table.link && shape.columns.includes('id'))) return undefined;

  const kept = [...columnsOfImage(table), ...table.filterable.keys()];
  const valueIn = (cells: readonly Cell[], column: string): unknown => {
    const cell = shape.columns.includes(column) ? cells[shape.columns.indexOf(column)] : null;
    const value = typeof cell === 'number' ? bindings[cell] : cell;
    // Long text is dropped, because these rows stay in memory for as long as the transaction is open.
    return value !== null && isLarge(table, column) ? undefined : value;
  };
  const rows = shape.rows.map((cells) => Object.fromEntries(kept.map((column) => [column, valueIn(cells, column)])));
  const ids =
    rows.length === 1 && outcome.affected === 1 && outcome.insertId
      ? [outcome.insertId]
      : outcome.rows.map(({ id }) => id);
  return {
    kind: 'insertion',
    table: table.name,
    rows,
    ids: ids.length === rows.length && !ids.includes(undefined) ? ids : undefined,
    mayBeSkipped: (outcome.affected ?? 0) < rows.length,
  };
}

/** The writes that a statement made. Without `outcome`, the writes that it may make once it runs. */
export function writesOf(shape: WriteShape, table: Table, bindings: readonly unknown[], outcome?: Outcome): Write[] {
  const anyRow: Write = { kind: 'table', table: table.name, deletes: shape.verb === 'delete' };
  if (shape.verb === 'insert') {
    const insertion = outcome && insertionOf(shape, table, bindings, outcome);
    if (outcome?.affected !== 0) return [insertion ?? anyRow];
    // After updating a component, Strapi inserts its link again. The insert is skipped, but reveals the owner.
    return insertion && table.link ? [{ kind: 'held', table: table.name, links: insertion.rows }] : [];
  }
  if (outcome?.affected === 0) return [];

  const affected = outcome ? (outcome.affected ?? Infinity) : 0;
  if (shape.verb !== 'renumber')
    return [affected > LIMITS.rowsPerStatement ? anyRow : matchOf(shape, bindings, affected)];
  const isUnderstood = table.link?.orders.get(shape.order)?.column === shape.within;
  return [isUnderstood ? { kind: 'renumbered', table: table.name, order: shape.order, ids: bindings } : anyRow];
}

/** Widens each write to its whole table, for when the affected rows are not known. */
export function withoutRows(writes: readonly Write[]): Write[] {
  return writes.map((write) =>
    'table' in write && write.kind !== 'table'
      ? { kind: 'table', table: write.table, deletes: write.kind === 'match' && write.verb === 'delete' }
      : write,
  );
}
