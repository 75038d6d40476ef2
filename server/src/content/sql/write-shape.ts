/** Recognises the single-table writes whose rows can be found out. Anything else has no shape. */
import { conjunctsOf, equatedBindings } from './conditions';
import { Cursor, split } from './cursor';
import { referencesOf } from './references';
import type { Query } from './statement';
import { is, isIdentifier, type Token } from './tokens';

/** The index of a binding, `null` for NULL or the default, or `undefined` for an expression. */
export type Cell = number | null | undefined;

export interface Insert {
  readonly verb: 'insert';
  readonly table: string;
  readonly columns: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
  /** The columns that an upsert overwrites in a row that exists. */
  readonly merged: readonly string[];
}

export interface UpdateOrDelete {
  readonly verb: 'update' | 'delete';
  readonly table: string;
  /** The table, the assignments and the condition as they were written. */
  readonly tableSql: string;
  readonly setSql: string;
  readonly whereSql: string;
  readonly whereBindings: readonly [start: number, end: number];
  /** False if the condition may not mean the same twice, so that `whereSql` is only its part that names the ids. */
  readonly isWholeCondition: boolean;
  /** The columns that the condition confines to some values. */
  readonly equated: readonly string[];
  readonly hasSubquery: boolean;
  readonly hasReturning: boolean;
  /** Whether the condition is `id = ?` and nothing else. */
  readonly isById: boolean;
  /** The columns that an update sets, by name and as they were written. */
  readonly assigned: readonly { readonly column: string; readonly sql: string }[];
}

/** Strapi closing the gaps in an order column. Every binding is a value of `within`. */
export interface Renumbering {
  readonly verb: 'renumber';
  readonly table: string;
  readonly order: string;
  readonly within: string;
}

export type WriteShape = Insert | UpdateOrDelete | Renumbering;

const BY_ID = /^(?:\( )*(?:\S+ \. )*id = \?(?: \))*$/;
const NUMBERED = String.raw`\( select id , row_number \( \) over \( partition by (?<within>\S+) order by (?<order>\S+) \) as \S+ from (?:\S+ \. )?\k<table> where \k<within> (?:= \?|in \( \?(?: , \?)* \)) \) as b`;
const RENUMBERINGS = [
  String.raw`set (?<set>\S+) = b \. \S+ from ${NUMBERED}`,
  String.raw`, ${NUMBERED} set (?<set>\S+) = b \. \S+`,
].map((middle) => new RegExp(String.raw`^update (?:\S+ \. )?(?<table>\S+) as a ${middle} where b \. id = a \. id$`));

function renumberingOf(tokens: readonly Token[]): Renumbering | undefined {
  const text = tokens.map((token) => token.text).join(' ');
  const { table, order, within, set } = RENUMBERINGS.map((form) => form.exec(text)).find(Boolean)?.groups ?? {};
  return table && order && within && set === order ? { verb: 'renumber', table, order, within } : undefined;
}

function cellOf([token, next, , beyond]: readonly Token[]): Cell {
  if (!token || (next && !is(next, 'as')) || beyond) return undefined;
  if (token.type === 'binding') return token.bindingsBefore;
  return is(token, 'null', 'default') ? null : undefined;
}

function rowsOf(cursor: Cursor): Token[][] | undefined {
  if (cursor.take('default', 'values')) return [[]];
  const rows: Token[][] = [];
  if (cursor.take('values')) {
    do {
      const row = cursor.group();
      if (!row) return undefined;
      rows.push(row);
    } while (cursor.take(','));
  } else {
    // SQLite's form of several rows.
    do {
      if (!cursor.take('select')) return undefined;
      rows.push(cursor.until('union', 'from', 'where', 'on', 'returning'));
    } while (cursor.take('union', 'all'));
    cursor.take('where', 'true');
  }
  return rows;
}

function mergedColumnsOf(cursor: Cursor): string[] | undefined {
  if (cursor.take('on', 'conflict')) {
    cursor.until('do');
    if (cursor.take('do', 'nothing')) return [];
    if (!cursor.take('do', 'update', 'set')) return undefined;
  } else if (!cursor.take('on', 'duplicate', 'key', 'update')) {
    return [];
  }
  return split(cursor.until('returning'), ',').map(([column]) => column?.text ?? '');
}

function insertOf(cursor: Cursor): Insert | undefined {
  const table = cursor.path().at(-1)?.text;
  const names = split(cursor.group() ?? [], ',').flat();
  const rows = rowsOf(cursor)?.map((row) => split(row, ',').map(cellOf));
  const merged = mergedColumnsOf(cursor);

  if (!table || !rows || !merged || !(cursor.done || cursor.take('returning'))) return undefined;
  if (!names.every(isIdentifier) || rows.some((row) => row.length !== names.length)) return undefined;
  return { verb: 'insert', table, columns: names.map(({ text }) => text), rows, merged };
}

function equatedColumn(conjunct: readonly Token[]): string | undefined {
  const cursor = new Cursor(conjunct);
  const column = cursor.path().at(-1)?.text;
  return equatedBindings(cursor) && column;
}

function updateOrDeleteOf(verb: UpdateOrDelete['verb'], cursor: Cursor, sql: string): UpdateOrDelete | undefined {
  const textOf = (tokens: readonly Token[]): string => sql.slice(tokens[0]?.start ?? 0, tokens.at(-1)?.end ?? 0);
  const ends = ['returning', 'order', 'limit'];

  const path = cursor.path();
  const table = path.at(-1)?.text;
  if (!table || (verb === 'update' && !cursor.take('set'))) return undefined;
  const assignments = verb === 'update' ? cursor.until('where', 'from', ...ends) : [];
  const assigned = split(assignments, ',').map((assignment) => new Cursor(assignment).path().at(-1));
  if (!assigned.every(isIdentifier)) return undefined;

  const condition = cursor.take('where') ? cursor.until(...ends) : [];
  const hasReturning = cursor.take('returning');
  if (!(cursor.done || hasReturning) || is(condition[0], 'current')) return undefined;

  // The condition may be evaluated twice, and must mean the same both times.
  const isWholeCondition = referencesOf(condition).impure.length === 0;
  const where = isWholeCondition ? condition : conjunctsOf(condition).find((part) => equatedColumn(part) === 'id');
  if (!where) return undefined;

  const start = where[0]?.bindingsBefore ?? 0;
  return {
    verb,
    table,
    tableSql: textOf(path),
    setSql: textOf(assignments),
    whereSql: textOf(where) || '1 = 1',
    whereBindings: [start, start + where.filter(({ type }) => type === 'binding').length],
    isWholeCondition,
    equated: conjunctsOf(where).flatMap((part) => equatedColumn(part) ?? []),
    hasReturning,
    hasSubquery: where.some((token) => is(token, 'select')),
    isById: where.length < 12 && BY_ID.test(where.map(({ text }) => text).join(' ')),
    assigned: assigned.map((token) => ({ column: token.text, sql: textOf([token]) })),
  };
}

export function writeShapeOf({ tokens }: Query, sql: string): WriteShape | undefined {
  const cursor = new Cursor(tokens);
  if (cursor.take('insert', 'into') || cursor.take('insert', 'ignore', 'into')) return insertOf(cursor);
  if (cursor.take('delete', 'from')) return updateOrDeleteOf('delete', cursor, sql);
  if (cursor.take('update')) return updateOrDeleteOf('update', cursor, sql) ?? renumberingOf(tokens);
  return undefined;
}
