/**
 * Finds out which rows a write changes, by reading them on the writer's own connection before and after it, or
 * by having the write return them.
 * Precondition: no other writer can get at those rows in between, because a transaction holds their locks.
 * Wherever the evidence does not add up, the change is reported as "any row of the table".
 */
import { LIMITS } from '../../core/support/limits';
import { joinedSession } from '../../database/joined-session';
import type { Call } from '../../database/knex-seam';
import { selectIn } from '../../database/select-in';
import { type Dialect, isUnsupported, type Row, type Session } from '../../database/session';
import type { SchemaState } from '../schema/schema-state';
import type { LinkEnd, LinkTable, Table } from '../schema/tables';
import { TOKENS, USER } from '../schema/uids';
import type { UpdateOrDelete, WriteShape } from '../sql/write-shape';
import type { Change, RowChange } from './changes';
import type { ConnectionState } from './connection-state';
import { canReturnRows, standInFor, versionsIn } from './returning';
import { changedColumns, imageOf, insertedRows, type Selection, selectionFor, valuesOf } from './row-images';

const LOCKS: Record<Dialect, Record<UpdateOrDelete['verb'], string>> = {
  sqlite: { update: '', delete: '' },
  postgres: { update: 'for no key update', delete: 'for update' },
  mysql: { update: 'for update', delete: 'for update' },
};

/** One more than is followed, to tell when there are too many. */
const LIMIT = `limit ${LIMITS.rowsPerStatement + 1}`;

const deleted = (rows: readonly Row[], table: Table): RowChange[] =>
  rows.map((row) => ({ before: imageOf(row, table), values: valuesOf(table, [row]) }));

/** Without `rows`, the change is to any row of the table. */
function changeOf({ name: table }: Table, rows?: RowChange[]): Change[] {
  if (!rows) return [{ kind: 'table', table }];
  return rows.length > 0 ? [{ kind: 'rows', table, rows }] : [];
}

/** The rows of a link table that go when the row at this end is deleted. */
interface LostLinks {
  readonly links: LinkTable;
  readonly end: LinkEnd;
  /** Whether they only tell who held a component, and are no change of anybody else. */
  readonly areHeld: boolean;
}

interface Parts {
  readonly schemaState: Pick<SchemaState, 'tables' | 'catalog' | 'ignored' | 'noteSelfChanging'>;
  readonly dialect: Dialect;
  readonly call: Call;
  readonly state: Pick<ConnectionState, 'transaction' | 'isolation'>;
}

/** One write. Its extra reads take no lock that the write would not take, and leave the transaction's snapshot alone. */
export class Capture {
  readonly #session: Session;

  constructor(private readonly parts: Parts) {
    this.#session = joinedSession(parts.call.session, parts.dialect);
  }

  /** Runs the write, and returns what it changed. */
  async run(shape: WriteShape, table: Table): Promise<Change[]> {
    const { call, schemaState } = this.parts;
    if (shape.verb === 'insert')
      return changeOf(table, insertedRows(shape, table, call.bindings, await call.run(), schemaState.catalog));
    if (shape.verb !== 'renumber') return this.#updateOrDelete(shape, table);

    if ((await call.run()).affected === 0) return [];
    const understood = table.link?.orders.get(shape.order)?.column === shape.within;
    return understood
      ? [{ kind: 'renumbered', table: table.name, order: shape.order, ids: call.bindings }]
      : changeOf(table);
  }

  async #updateOrDelete(shape: UpdateOrDelete, table: Table): Promise<Change[]> {
    const { call, dialect, schemaState } = this.parts;
    const { transaction } = this.parts.state;
    // In a select, MySQL reads a subquery from the transaction's snapshot, and would take that too early.
    if (dialect === 'mysql' && shape.hasSubquery && transaction && !transaction.hasSnapshot) {
      return (await call.run()).affected === 0 ? [] : changeOf(table);
    }
    // SQLite waits for another process's write lock only in a transaction that has not read yet.
    if (dialect === 'sqlite' && transaction && !transaction.hasSnapshot) {
      await call.session(`update ${shape.tableSql} set id = id where 0`);
      transaction.hasSnapshot = true;
    }

    const selection = selectionFor(shape, table, schemaState.catalog, dialect);
    const links = shape.verb === 'delete' ? this.#linksLostWith(table) : [];
    if (call.runAs && links.length === 0 && canReturnRows(shape, table, schemaState.catalog))
      return this.#inOneStatement(shape, table, selection, call.runAs);

    // Where the statement names its row, PostgreSQL gets the lock and the reads behind it in one round trip.
    const named = dialect === 'postgres' && shape.isById ? [{ id: call.bindings[shape.whereBindings[0]] }] : undefined;
    const [before, linksOfNamed] = await Promise.all([
      this.#lockMatchingRows(shape, selection),
      named && this.#readLinks(links, named),
    ]);
    const tooMany = before.length > LIMITS.rowsPerStatement;
    const lostLinks = linksOfNamed ?? (await this.#readLinks(links, tooMany ? undefined : before));

    const { affected } = await call.run();
    if (affected === 0 && (before.length === 0 || !shape.isWholeCondition)) return [];
    // Another count means that a row came to match in between.
    if (tooMany || affected !== before.length) return [...changeOf(table), ...lostLinks];
    if (shape.verb === 'update') return changeOf(table, await this.#updatedRows(shape, table, selection, before));

    // What a subquery selects is not locked, so check that these are the rows that went.
    const isExact =
      !shape.hasSubquery || (await this.#rowsWith('id', shape.tableSql, 'id', 'primary', before)).length === 0;
    return [...changeOf(table, isExact ? deleted(before, table) : undefined), ...lostLinks];
  }

  async #inOneStatement(
    shape: UpdateOrDelete,
    table: Table,
    selection: Selection,
    runAs: NonNullable<Call['runAs']>,
  ): Promise<Change[]> {
    const rows = await runAs(standInFor(shape, selection)).catch((error: unknown) => {
      if (isUnsupported(error)) this.parts.schemaState.noteSelfChanging(table.name);
      throw error;
    });
    if (rows.length > LIMITS.rowsPerStatement) return changeOf(table);
    if (shape.verb === 'delete') return changeOf(table, deleted(rows, table));
    const versions = rows.map((row) => versionsIn(row, selection.columns.length));
    return changeOf(
      table,
      versions.flatMap(([old, now]) => this.#updatedRow(shape, table, selection, old, now)),
    );
  }

  /** The rows that the write is about to change. Past the limit they are not locked, and may hold only their id. */
  async #lockMatchingRows(shape: UpdateOrDelete, selection: Selection): Promise<readonly Row[]> {
    const { call, dialect, state } = this.parts;
    const { tableSql, whereSql, isById, verb } = shape;
    const bindings = call.bindings.slice(...shape.whereBindings);
    const matching = `from ${tableSql} where ${whereSql} ${LIMIT}`;
    if (dialect !== 'mysql' || isById || (await state.isolation.level(call.session)) !== 'read committed')
      return (await this.#session(`select ${selection.sql} ${matching} ${LOCKS[dialect][verb]}`, bindings)).rows;

    // At this level a locking scan would wait for rows that the write passes over. So the matches are found first, without locks.
    const { rows } = await call.session(`select id ${matching}`, bindings);
    if (rows.length === 0 || rows.length > LIMITS.rowsPerStatement) return rows;
    const byId = `force index (primary) where id in (${rows.map(() => '?').join(', ')})`;
    const sql = `select ${selection.sql} from ${tableSql} ${byId} and (${whereSql}) for update`;
    return (await call.session(sql, [...rows.map(({ id }) => id), ...bindings])).rows;
  }

  /** `undefined` if the rows that changed may be others than those in `before`. */
  async #updatedRows(shape: UpdateOrDelete, table: Table, selection: Selection, before: readonly Row[]) {
    const after = await this.#rowsWith(selection.sql, shape.tableSql, 'id', 'primary', before);
    const afterById = new Map(after.map((row) => [row.id, row]));
    const rows: RowChange[] = [];
    for (const old of before) {
      const now = afterById.get(old.id);
      if (!now || (shape.hasSubquery && changedColumns(old, now).length === 0)) return undefined;
      rows.push(...this.#updatedRow(shape, table, selection, old, now));
    }
    return rows;
  }

  /** Nothing, if no change to the row counts. */
  #updatedRow(shape: UpdateOrDelete, table: Table, selection: Selection, old: Row, now: Row): RowChange[] {
    const changed = [...changedColumns(old, now), ...selection.unread];
    const onlyUsed =
      TOKENS.includes(table.uid) && changed.every((column) => ['last_used_at', 'updated_at'].includes(column));
    if (changed.length === 0 || onlyUsed || this.parts.schemaState.ignored.covers(table, shape.assigned, changed))
      return [];
    return [
      {
        before: imageOf(old, table),
        after: imageOf(now, table),
        changed,
        values: valuesOf(table, [old, now], changed),
      },
    ];
  }

  /** A delete's cascade erases which elements pointed to its rows, which role a user had, and which components they held. */
  #linksLostWith(table: Table): LostLinks[] {
    const { tables } = this.parts.schemaState;
    const pointing = (table.role === 'element' ? tables.links : []).flatMap((links): LostLinks[] => {
      const end = links === tables.roleLink && table.uid === USER ? links.link.owner : links.link.target;
      return !end.typeColumn && end.uids.has(table.uid) ? [{ links, end, areHeld: false }] : [];
    });
    const held = tables.componentLinksOf(table).map((links) => ({ links, end: links.link.owner, areHeld: true }));
    return [...pointing, ...held];
  }

  /** `rows` is `undefined` if they are too many. */
  async #readLinks(lost: readonly LostLinks[], rows: readonly Row[] | undefined): Promise<Change[]> {
    const { dialect, schemaState } = this.parts;
    const read = async ({ links, end, areHeld }: LostLinks): Promise<Change[]> => {
      const index = schemaState.catalog.indexes.get(`${links.name}.${end.column}`);
      const canRead = rows && (dialect !== 'mysql' || index);
      const found = canRead ? await this.#rowsWith('*', links.sql, end.column, index ?? '', rows) : undefined;
      const all = found && found.length <= LIMITS.rowsPerStatement ? found : undefined;
      if (!areHeld) return changeOf(links, all && deleted(all, links));
      return all?.length ? [{ kind: 'held', table: links.name, links: all.map((row) => imageOf(row, links)) }] : [];
    };
    return rows?.length === 0 ? [] : (await Promise.all(lost.map(read))).flat();
  }

  /**
   * The rows whose `column` is the id of one of `rows`. On MySQL only a locking read sees the latest rows and leaves
   * the snapshot alone, and only by way of `index` does it lock no others.
   */
  #rowsWith(list: string, tableSql: string, column: string, index: string, rows: readonly Row[]): Promise<Row[]> {
    const { dialect } = this.parts;
    const [hint, lock] =
      dialect === 'mysql' ? [`force index (\`${index.replaceAll('`', '``')}\`)`, 'for update'] : ['', ''];
    const ids = rows.map(({ id }) => id);
    return selectIn(this.#session, `select ${list} from ${tableSql} ${hint} where ${column}`, ids, `${LIMIT} ${lock}`);
  }
}
