/**
 * Finds out which rows a write changes, by reading them on the writer's own connection before and after it.
 * Precondition: no other writer can get at those rows in between, because a transaction holds their locks.
 * Wherever the evidence does not add up, the change is reported as "any row of the table".
 */
import { isDeepStrictEqual } from 'node:util';

import { LIMITS } from '../../core/support/limits';
import type { Call, Outcome, Row } from '../database/knex-seam';
import { selectIn } from '../database/select-in';
import type { Table, Tables } from '../schema/tables';
import { TOKENS, USER } from '../schema/uids';
import type { Dialect } from '../sql/tokens';
import type { Insert, UpdateOrDelete, WriteShape } from '../sql/write-shape';
import type { Change, RowChange } from './changes';
import type { OpenTransaction } from './open-transaction';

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

const deleted = (rows: readonly Row[], table: Table): RowChange[] =>
  rows.map((row) => ({ before: imageOf(row, table) }));

/** Without rows, any row of the table. */
function changeOf({ name: table }: Table, rows?: RowChange[]): Change[] {
  if (!rows) return [{ kind: 'table', table }];
  return rows.length > 0 ? [{ kind: 'rows', table, rows }] : [];
}

/** One write. Its extra reads must not change how the writer's own statements behave. */
export class Capture {
  constructor(
    private readonly tables: Tables,
    private readonly dialect: Dialect,
    private readonly call: Call,
    private readonly transaction: OpenTransaction | undefined,
  ) {}

  /** Runs the write, and returns what it changed. */
  async run(shape: WriteShape, table: Table): Promise<Change[]> {
    const { call } = this;
    if (shape.verb === 'insert') return changeOf(table, insertedRows(shape, table, call.bindings, await call.run()));
    if (shape.verb !== 'renumber') return this.#updateOrDelete(shape, table);

    if ((await call.run()).affected === 0) return [];
    const understood = table.link?.orders.get(shape.order)?.column === shape.within;
    return understood
      ? [{ kind: 'renumbered', table: table.name, order: shape.order, ids: call.bindings }]
      : changeOf(table);
  }

  async #updateOrDelete(shape: UpdateOrDelete, table: Table): Promise<Change[]> {
    const { call, dialect, transaction } = this;
    // In a select, MySQL reads a subquery from the transaction's snapshot, and would take that too early.
    if (dialect === 'mysql' && shape.hasSubquery && transaction && !transaction.hasSnapshot) {
      return (await call.run()).affected === 0 ? [] : changeOf(table);
    }
    // SQLite waits for another process's write lock only in a transaction that has not read yet.
    if (dialect === 'sqlite' && transaction && !transaction.hasSnapshot) {
      await call.session(`update ${shape.tableSql} set id = id where 0`);
      transaction.hasSnapshot = true;
    }

    const { rows: before } = await call.session(
      `select * from ${shape.tableSql} where ${shape.whereSql} limit ${LIMITS.rowsPerStatement + 1} ${LOCKS[dialect][shape.verb]}`,
      call.bindings.slice(...shape.whereBindings),
    );
    const tooMany = before.length > LIMITS.rowsPerStatement;
    const lostLinks = shape.verb === 'delete' ? await this.#linksTo(table, tooMany ? undefined : before) : [];

    const { affected } = await call.run();
    if (affected === 0 && before.length === 0) return [];
    // Another count means that a row came to match in between.
    if (tooMany || affected !== before.length) return [...changeOf(table), ...lostLinks];
    if (shape.verb === 'update') return changeOf(table, await this.#updatedRows(shape, table, before));

    // What a subquery selects is not locked, so check that these are the rows that went.
    const isExact = !shape.hasSubquery || (await this.#rowsWith(shape.tableSql, 'id', before)).length === 0;
    return [...changeOf(table, isExact ? deleted(before, table) : undefined), ...lostLinks];
  }

  async #updatedRows(shape: UpdateOrDelete, table: Table, before: readonly Row[]): Promise<RowChange[] | undefined> {
    const afterById = new Map((await this.#rowsWith(shape.tableSql, 'id', before)).map((row) => [row.id, row]));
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

  /** The cascade is about to erase which elements pointed to these rows, and which role a user had. */
  async #linksTo(table: Table, rows: readonly Row[] | undefined): Promise<Change[]> {
    const changes: Change[] = [];
    for (const links of table.role === 'element' && rows?.length !== 0 ? this.tables.links : []) {
      const { owner, target } = links.link;
      const end = links === this.tables.roleLink && table.uid === USER ? owner : target;
      if (end.typeColumn || !end.uids.has(table.uid)) continue;

      const found = rows && (await this.#rowsWith(links.sql, end.column, rows));
      changes.push(
        ...changeOf(links, found && found.length <= LIMITS.rowsPerStatement ? deleted(found, links) : undefined),
      );
    }
    return changes;
  }

  /** On MySQL only a locking read sees the latest rows, and leaves the transaction's snapshot alone. */
  #rowsWith(tableSql: string, column: string, rows: readonly Row[]): Promise<Row[]> {
    const end = `limit ${LIMITS.rowsPerStatement + 1}${this.dialect === 'mysql' ? ' for update' : ''}`;
    return selectIn(
      this.call.session,
      `select * from ${tableSql} where ${column}`,
      rows.map(({ id }) => id),
      end,
    );
  }
}
