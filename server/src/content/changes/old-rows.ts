/**
 * Just before a commit, reads the rows that it will change, on another connection that still sees their old values.
 *
 * A transaction has locked its rows, so the condition of each update and delete still finds them. A row that met a
 * condition only because an earlier statement changed it is found by the earlier statement's condition. So all the
 * conditions on a table are joined with OR. A statement outside a transaction has no locks yet, and commits.ts decides
 * whether its old rows can be trusted.
 */
import { LIMITS } from '../../core/support/limits';
import { chunksOf } from '../../database/select-in';
import type { Row, Session } from '../../database/session';
import type { SchemaState } from '../schema/schema-state';
import type { LinkEnd, LinkTable, Table, Tables } from '../schema/tables';
import { USER } from '../schema/uids';
import { isLarge, selectListOf } from './row-images';
import type { Match, Write } from './writes';

/** SQLite refuses an expression that is nested 1,000 deep. */
const CONDITIONS_PER_SELECT = 200;
/** Past this many statements on one table, reading their rows would keep the writer's locks for too long. */
const MOST_CONDITIONS = 2000;

/** The rows of a link table that are deleted by cascade when the row at `end` is deleted. */
export interface LostLinks {
  readonly links: LinkTable;
  readonly end: LinkEnd;
  /** Whether these are links to the deleted row's own components. Losing such links changes no other element. */
  readonly areComponents: boolean;
}

export interface OldRows {
  readonly selectList: string;
  /** Columns that were set, but are too large to read for many rows. They count as changed. */
  readonly unread: readonly string[];
  readonly rows: readonly Row[];
  /** The links that the deletes remove by cascade. Their `rows` are `undefined` if the select failed. */
  readonly lost: readonly (LostLinks & { readonly rows: readonly Row[] | undefined })[];
}

/**
 * The links to read before a row of `table` is deleted. The cascade erases which elements pointed to the row, which
 * role a user had, and which components the row owned.
 */
export function linksLostWith(table: Table, tables: Tables): LostLinks[] {
  const pointing = (table.role === 'element' ? tables.links : []).flatMap((links): LostLinks[] => {
    const end = links === tables.roleLink && table.uid === USER ? links.link.owner : links.link.target;
    return !end.typeColumn && end.uids.has(table.uid) ? [{ links, end, areComponents: false }] : [];
  });
  const owned = tables.componentLinksOf(table).map((links) => ({ links, end: links.link.owner, areComponents: true }));
  return [...pointing, ...owned];
}

function matchesByTable(writes: readonly Write[]): Map<string, Match[]> {
  const grouped = new Map<string, Match[]>();
  for (const write of writes) {
    if (write.kind !== 'match') continue;
    if (!grouped.get(write.table)?.push(write)) grouped.set(write.table, [write]);
  }
  return grouped;
}

export const assignedBy = (matches: readonly Match[]): string[] => [
  ...new Set(matches.flatMap(({ assigned }) => assigned)),
];

/** `undefined` if a select fails, or finds too many rows. */
async function rowsWhere(session: Session, matches: readonly Match[], selectOf: (where: string) => string) {
  const selects = chunksOf(matches, CONDITIONS_PER_SELECT).map((chunk) => {
    const where = chunk.map(({ condition }) => `(${condition.sql})`).join(' or ');
    const bindings = chunk.flatMap(({ condition }) => condition.bindings);
    return session(`${selectOf(where)} limit ${LIMITS.rowsPerStatement + 1}`, bindings);
  });
  const found = await Promise.all(selects).catch(() => undefined);
  if (!found?.every(({ rows }) => rows.length <= LIMITS.rowsPerStatement)) return undefined;
  return [...new Map(found.flatMap(({ rows }) => rows.map((row) => [row.id, row]))).values()];
}

async function oldRowsOf(table: Table, matches: readonly Match[], schema: SchemaState, session: Session) {
  const updates = matches.filter(({ verb }) => verb === 'update');
  const deletes = matches.filter(({ verb }) => verb === 'delete');
  const assigned = assignedBy(updates);
  const isOneByOne = updates.every(({ ids }) => ids?.length === 1);
  const unread = assigned.filter((column) => !isOneByOne && isLarge(table, column));
  const compared = assigned.filter((column) => !unread.includes(column));
  // All columns are read of link rows, which are small, and where a trigger may change any column.
  const isWhole = table.link || (updates.length > 0 && schema.catalog.selfChanging.has(table.name));
  const selectList = isWhole ? '*' : selectListOf(table, compared, schema.dialect);

  const readLost = async (lost: LostLinks) => {
    const select = `select * from ${lost.links.sql} where ${lost.end.column} in (select id from ${table.sql} where`;
    return { ...lost, rows: await rowsWhere(session, deletes, (where) => `${select} ${where})`) };
  };
  const [rows, ...lost] = await Promise.all([
    rowsWhere(session, matches, (where) => `select ${selectList} from ${table.sql} where ${where}`),
    ...(deletes.length > 0 ? linksLostWith(table, schema.tables) : []).map(readLost),
  ]);
  return rows && { selectList, unread, rows, lost };
}

/**
 * The old rows by table. All selects are asked at once, so the session sends them in one round trip.
 * A table whose rows could not be read is left out. Never rejects.
 */
export async function readOldRows(
  writes: readonly Write[],
  schema: SchemaState,
  session: Session,
): Promise<Map<string, OldRows>> {
  const found = new Map<string, OldRows>();
  const reads = [...matchesByTable(writes)].map(async ([name, matches]) => {
    const table = schema.tables.named(name);
    const old = table && matches.length <= MOST_CONDITIONS && (await oldRowsOf(table, matches, schema, session));
    if (old) found.set(name, old);
  });
  await Promise.all(reads);
  return found;
}
