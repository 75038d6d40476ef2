/**
 * Finds out which rows a write changes, by reading them on the writer's own connection before and after it.
 * Precondition: no other writer can get at those rows in between, because a transaction holds their locks.
 * Wherever the evidence does not add up, the change is reported as "any row of the table".
 */
import { isDeepStrictEqual } from 'node:util';

import { LIMITS } from '../core/limits';
import type { Change, RowChange } from './changes';
import type { Call, Outcome, Row } from './knex-seam';
import { selectIn } from './select-in';
import type { Dialect } from './sql/tokens';
import type { Insert, UpdateOrDelete, WriteShape } from './sql/write-shape';
import type { Table, Tables } from './tables';
import { TOKENS, USER } from './uids';

const LOCKS: Record<Dialect, Record<UpdateOrDelete['verb'], string>> = {
  sqlite: { update: '', delete: '' },
  postgres: { update: 'for no key update', delete: 'for update' },
  mysql: { update: 'for update', delete: 'for update' },
};

/** Needed to name an element's sources. */
const SOURCE_COLUMNS = ['folder_path', 'path', 'path_id', 'name', 'type'];

function columnsThatMatter({ keys, variant, link, draftAndPublish }: Table): string[] {
  const columns = [...keys.keys(), variant, link?.target.typeColumn, draftAndPublish ? 'published_at' : undefined];
  return columns.filter((column) => column !== undefined);
}

/** A transaction can be long, so it keeps no content. */
function imageOf(row: Row, table: Table): Row {
  const columns = [...columnsThatMatter(table), ...(table.uid.startsWith('plugin::') ? SOURCE_COLUMNS : [])];
  return Object.fromEntries(columns.map((column) => [column, row[column]]));
}

function changedColumns(before: Row, after: Row): string[] {
  // Past 2^53, two different integers can be read as one number.
  const isInexact = (value: unknown): boolean => typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return Object.keys(after)
    .filter((column) => isInexact(after[column]) || !isDeepStrictEqual(before[column], after[column]))
    .map((column) => column.toLowerCase());
}

function insertedRows(
  shape: Insert,
  table: Table,
  bindings: readonly unknown[],
  outcome: Outcome,
): RowChange[] | undefined {
  if (shape.merged.some((column) => !table.link?.orders.has(column))) return undefined;
  if (shape.rows.length > LIMITS.rowsPerStatement) return undefined;
  // A chosen id may be one that a leftover link already points to.
  if (!table.link && shape.columns.includes('id')) return undefined;

  const returned = outcome.rows.length === shape.rows.length ? outcome.rows : [];
  const onlyId = shape.rows.length === 1 && outcome.affected === 1 ? outcome.insertId : undefined;
  const rows: RowChange[] = [];
  for (const [index, cells] of shape.rows.entries()) {
    const row: Record<string, unknown> = Object.fromEntries(columnsThatMatter(table).map((column) => [column, null]));
    shape.columns.forEach((column, at) => {
      const cell = cells[at];
      row[column] = typeof cell === 'number' ? bindings[cell] : cell;
    });
    if (columnsThatMatter(table).some((column) => row[column] === undefined)) return undefined;
    rows.push({ after: imageOf({ ...row, id: returned[index]?.id ?? onlyId }, table) });
  }
  return rows;
}

export class Capture {
  constructor(
    private readonly tables: Tables,
    private readonly dialect: Dialect,
  ) {}

  /** Runs the write, and returns what it changed. */
  async run(call: Call, shape: WriteShape, table: Table): Promise<Change[]> {
    const anyRow: Change[] = [{ kind: 'table', table: table.name }];
    const of = (rows: RowChange[] | undefined): Change[] => {
      if (!rows) return anyRow;
      return rows.length > 0 ? [{ kind: 'rows', table: table.name, rows }] : [];
    };

    if (shape.verb === 'insert') return of(insertedRows(shape, table, call.bindings, await call.run()));
    if (shape.verb === 'renumber') {
      if ((await call.run()).affected === 0) return [];
      const understood = table.link?.orders.get(shape.order)?.column === shape.within;
      return understood ? [{ kind: 'renumbered', table: table.name, order: shape.order, ids: call.bindings }] : anyRow;
    }

    const { rows: before } = await call.session(
      `select * from ${shape.tableSql} where ${shape.whereSql} limit ${LIMITS.rowsPerStatement + 1} ${LOCKS[this.dialect][shape.verb]}`,
      call.bindings.slice(...shape.whereBindings),
    );
    const tooMany = before.length > LIMITS.rowsPerStatement;
    const lostLinks =
      shape.verb === 'delete' && table.uid === USER && !tooMany ? await this.#linksOf(call, before) : [];

    const { affected } = await call.run();
    if (affected === 0 && before.length === 0) return [];
    // Another count means that a row came to match in between.
    if (tooMany || affected !== before.length) return anyRow;
    if (shape.verb === 'update') return of(await this.#updatedRows(call, shape, table, before));

    // What a subquery selects is not locked, so check that these are the rows that went.
    if (shape.hasSubquery && (await rowsWith(call, shape.tableSql, 'id', before)).length > 0) return anyRow;
    return [...of(before.map((row) => ({ before: imageOf(row, table) }))), ...lostLinks];
  }

  async #updatedRows(
    call: Call,
    shape: UpdateOrDelete,
    table: Table,
    before: readonly Row[],
  ): Promise<RowChange[] | undefined> {
    const afterById = new Map((await rowsWith(call, shape.tableSql, 'id', before)).map((row) => [row.id, row]));
    const rows: RowChange[] = [];
    for (const old of before) {
      const now = afterById.get(old.id);
      if (!now) return undefined;

      const changed = changedColumns(old, now);
      if (changed.length === 0 && shape.hasSubquery) return undefined;
      const onlyUsed =
        TOKENS.includes(table.uid) && changed.every((column) => ['last_used_at', 'updated_at'].includes(column));
      if (changed.length > 0 && !onlyUsed)
        rows.push({ before: imageOf(old, table), after: imageOf(now, table), changed });
    }
    return rows;
  }

  /** A user's role is a source, and the cascade is about to erase which role it was. */
  async #linksOf(call: Call, users: readonly Row[]): Promise<Change[]> {
    const table = this.tables.roleLink;
    if (!table || users.length === 0) return [];
    const links = await rowsWith(call, table.sql, table.link.owner.column, users);
    return [{ kind: 'rows', table: table.name, rows: links.map((row) => ({ before: imageOf(row, table) })) }];
  }
}

function rowsWith(call: Call, tableSql: string, column: string, rows: readonly Row[]): Promise<Row[]> {
  return selectIn(
    call.session,
    `select * from ${tableSql} where ${column}`,
    rows.map(({ id }) => id),
  );
}
