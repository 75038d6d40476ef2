/**
 * Works out which rows a committed write changed: from its statements, the old rows (old-rows.ts), and the new rows,
 * which are read by id. A new row may already show a later write. That is safe, because the later writer reads the
 * version in between as its own old row. If statements and rows disagree, every row of the table counts as changed.
 */
import { selectIn } from '../../database/select-in';
import type { Row, Session } from '../../database/session';
import type { SchemaState } from '../schema/schema-state';
import { columnsThatMatter, type Table } from '../schema/tables';
import type { Change, RowChange } from './changes';
import { assignedBy, type OldRows } from './old-rows';
import { changedColumns, imageOf, selectListOf, valuesOf } from './row-images';
import type { Insertion, Match, Write } from './writes';

const idOf = (row: Row | undefined): string => String(row?.id);

const deleted = (rows: readonly Row[], table: Table): RowChange[] =>
  rows.map((row) => ({ before: imageOf(row, table), values: valuesOf(table, [row]) }));

/** Without `rows`, every row of the table counts as changed. */
function changeOf({ name: table }: Table, rows: readonly RowChange[] | undefined): Change[] {
  if (!rows) return [{ kind: 'table', table }];
  return rows.length > 0 ? [{ kind: 'rows', table, rows }] : [];
}

/** The writes of one commit to one table. */
export class TableWrites {
  readonly #matches: Match[] = [];
  readonly #insertions: Insertion[] = [];
  readonly #ignored: Extract<Write, { kind: 'ignored' }>[] = [];
  /** Insertions whose rows a later delete in the same commit may have removed. */
  readonly #mayBeGone = new Set<Insertion>();
  #newRows: ReadonlyMap<string, Row> | undefined;

  constructor(
    readonly table: Table,
    private readonly old: OldRows | undefined,
    private readonly schema: SchemaState,
  ) {}

  add(write: Match | Insertion | Extract<Write, { kind: 'ignored' }>): void {
    if (write.kind === 'insertion') this.#insertions.push(write);
    else if (write.kind === 'ignored') this.#ignored.push(write);
    else this.#matches.push(write);
    if (write.kind === 'match' && write.verb === 'delete')
      this.#insertions.forEach((each) => this.#mayBeGone.add(each));
  }

  /** The ids of the rows to read after the commit. */
  get ids(): unknown[] {
    // A delete whose condition is exact removed every row that the condition found, so none needs reading again.
    const areGone = this.#matches.every(({ verb, isExact }) => verb === 'delete' && isExact);
    const matched = this.old?.rows.map(({ id }) => id) ?? this.#matches.flatMap(({ ids = [] }) => ids);
    const inserted = this.#readsInserted ? this.#insertions.flatMap(({ ids = [] }) => ids) : [];
    return [...(areGone ? [] : matched), ...inserted, ...this.#ignored.map(({ id }) => id)];
  }

  /** The link rows that were written, as far as they are known before `readNewRows`. */
  get links(): Row[] {
    return this.table.link ? [...(this.old?.rows ?? []), ...this.#insertions.flatMap(({ rows }) => rows)] : [];
  }

  async readNewRows(session: Session): Promise<void> {
    const { table, old, schema } = this;
    const selectList = old?.selectList ?? selectListOf(table, [], schema.dialect);
    const rows = await selectIn(session, `select ${selectList} from ${table.sql} where id`, this.ids).catch(
      () => undefined,
    );
    this.#newRows = rows && new Map(rows.map((row) => [idOf(row), row]));
  }

  /** `trustsOld` is false if another writer may have changed the old rows between their reading and the write. */
  changes(trustsOld: boolean): Change[] {
    const { table, schema } = this;
    const old = trustsOld ? this.old : undefined;
    const isReadable = this.#newRows && !schema.hidesRows(table.name);
    const matched = isReadable ? (old ? this.#comparedWith(old) : this.#fromAnyValue()) : undefined;
    const groups = [matched, ...this.#insertions.map((each) => this.#inserted(each)), this.#savedWithLinks()];
    const rows = groups.every((group) => group !== undefined) ? groups.flat() : undefined;
    if (!rows) return [{ kind: 'table', table: table.name, deletes: this.#hasDeletes }];
    return [...changeOf(table, rows), ...this.#lostLinks(old?.lost ?? [], rows)];
  }

  get #hasDeletes(): boolean {
    return this.#matches.some(({ verb }) => verb === 'delete');
  }

  /**
   * Whether inserted rows are read back, which shows what defaults and triggers filled in. Most components are looked
   * up by id alone, so their other values do not matter.
   */
  get #readsInserted(): boolean {
    return !this.table.link && (this.table.role === 'element' || this.table.keys.size > 1);
  }

  get #isSelfChanging(): boolean {
    return this.schema.catalog.selfChanging.has(this.table.name);
  }

  #comparedWith({ rows, unread, selectList }: OldRows): RowChange[] | undefined {
    const found = rows.length + this.#insertions.reduce((sum, insertion) => sum + insertion.rows.length, 0);
    if (this.#matches.some(({ affected }) => affected > found)) return undefined;
    // The catalog learned of a trigger or computed column after the old rows were read, so they lack some columns.
    if (this.#isSelfChanging && selectList !== '*' && this.#matches.some(({ verb }) => verb === 'update'))
      return undefined;

    const gone = rows.filter((row) => !this.#newRows?.has(idOf(row)));
    if (gone.length > this.#matches.reduce((sum, { verb, affected }) => sum + (verb === 'delete' ? affected : 0), 0))
      return undefined;
    const updated = rows.flatMap((before) => {
      const after = this.#newRows?.get(idOf(before));
      return after ? this.#updated(before, after, [...changedColumns(before, after), ...unread]) : [];
    });
    return [...deleted(gone, this.table), ...updated];
  }

  /**
   * Without the old rows, an update by id counts as changing the columns that it sets from unknown values. Returns
   * `undefined` for any other update or delete.
   */
  #fromAnyValue(): RowChange[] | undefined {
    const { table } = this;
    if (this.#matches.length === 0) return [];
    const assigned = assignedBy(this.#matches);
    const isIdentity = (column: string): boolean =>
      column === 'id' || column === 'document_id' || (column === 'published_at' && table.draftAndPublish);
    if (table.link || this.#hasDeletes || this.#isSelfChanging || assigned.some(isIdentity)) return undefined;

    const unknown = Object.fromEntries(assigned.map((column) => [column, undefined]));
    const rows = this.#matches.flatMap(({ ids }) => ids?.map((id) => this.#newRows?.get(String(id))) ?? [undefined]);
    if (!rows.every((row) => row !== undefined)) return undefined;
    return [...new Set(rows)].flatMap((row) =>
      this.#updated(
        { ...row, ...unknown },
        row,
        assigned.map((column) => column.toLowerCase()),
      ),
    );
  }

  #updated(before: Row, after: Row, changed: readonly string[]): RowChange[] {
    const { table, schema } = this;
    if (changed.length === 0 || schema.ignored.covers(table, assignedBy(this.#matches), changed)) return [];
    const values = valuesOf(table, [before, after], changed);
    return [{ before: imageOf(before, table), after: imageOf(after, table), changed, values }];
  }

  #inserted(insertion: Insertion): RowChange[] | undefined {
    const { table } = this;
    const rows =
      insertion.ids && this.#readsInserted
        ? insertion.ids.map((id) => this.#newRows?.get(String(id)))
        : this.#asSent(insertion);
    const mayBeSkipped = insertion.mayBeSkipped || this.#mayBeGone.has(insertion);
    if (!rows?.every((row) => row !== undefined)) return undefined;
    return rows.map((row) => ({ after: imageOf(row, table), values: valuesOf(table, [row]), mayBeSkipped }));
  }

  /**
   * The inserted rows, going by the statement's values. `undefined` if a default, a trigger or a later update may have
   * changed a column that decides the rows' narrow tags.
   */
  #asSent({ rows, ids }: Insertion): Row[] | undefined {
    const { table, schema } = this;
    const deciding = columnsThatMatter(table).filter((column) => column !== 'id');
    const assigned = assignedBy(this.#matches);
    const isKnown = (column: string, value: unknown): boolean =>
      !this.#isSelfChanging &&
      !assigned.includes(column) &&
      (value !== null || !schema.catalog.defaults.has(`${table.name}.${column}`));

    const known = rows.map((row, at): Row => {
      const values = Object.entries(row).filter(([column, value]) => isKnown(column, value));
      return { ...Object.fromEntries(values), id: ids?.[at] };
    });
    return known.every((row) => deciding.every((column) => row[column] !== undefined)) ? known : undefined;
  }

  #savedWithLinks(): RowChange[] | undefined {
    const changes: RowChange[] = [];
    for (const { id, columns } of this.#ignored) {
      const row = this.#newRows?.get(String(id));
      if (!row) return undefined;
      const image = imageOf(row, this.table);
      changes.push({ before: image, after: image, changed: columns, values: valuesOf(this.table, [{}], columns) });
    }
    return changes;
  }

  #lostLinks(lost: OldRows['lost'], changes: readonly RowChange[]): Change[] {
    const gone = new Set(changes.flatMap(({ before, after }) => (after ? [] : idOf(before))));
    return lost.flatMap(({ links, end, areComponents, rows: all }): Change[] => {
      const rows = all?.filter((row) => gone.has(String(row[end.column])));
      if (!areComponents) return changeOf(links, rows && deleted(rows, links));
      return rows?.length ? [{ kind: 'held', table: links.name, links: rows.map((row) => imageOf(row, links)) }] : [];
    });
  }
}

/** Splits a commit's writes: `byTable` has the writes whose rows must be worked out, `changes` all others. */
export function sortWrites(writes: readonly Write[], old: ReadonlyMap<string, OldRows>, schema: SchemaState) {
  const byTable = new Map<string, TableWrites>();
  const changes: Change[] = [];
  for (const write of writes) {
    if (write.kind === 'calls') {
      if (schema.routineAmong(write.names)) changes.push({ kind: 'unclassified' });
    } else if (write.kind === 'match' || write.kind === 'insertion' || write.kind === 'ignored') {
      const table = schema.tables.named(write.table);
      const sorted = byTable.get(write.table) ?? (table && new TableWrites(table, old.get(write.table), schema));
      if (sorted) byTable.set(write.table, sorted);
      sorted?.add(write);
    } else {
      changes.push(write);
    }
  }
  return { byTable: [...byTable.values()], changes };
}
