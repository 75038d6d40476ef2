/** Recognises the single-table writes whose rows can be found out. Anything else has no shape. */
import { conjunctsOf, equatedBindings } from './conditions';
import { Cursor, split } from './cursor';
import { referencesOf } from './references';
import type { Query } from './statement';
import { is, isIdentifier, type Token } from './tokens';

/** The index of a binding, `null` for NULL or the default, or `undefined` for an expression. */
export type Cell = number | null | undefined;

interface Target {
  readonly table: string;
  /** The database schema, if the statement names one. */
  readonly schema: string | undefined;
}

export interface Insert extends Target {
  readonly verb: 'insert';
  readonly columns: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
  /** The columns that an upsert overwrites in a row that exists. */
  readonly merged: readonly string[];
}

export interface UpdateOrDelete extends Target {
  readonly verb: 'update' | 'delete';
  /**
   * A condition that every changed row passes and that means the same on another connection, with the indexes of the
   * condition's bindings.
   */
  readonly where: { readonly sql: string; readonly bindings: readonly number[] };
  /** False if `where` omits some of the statement's condition, and so may match more rows than were changed. */
  readonly isExact: boolean;
  /** The indexes of the bindings, one of which each row's id must equal. */
  readonly ids: readonly number[] | undefined;
  /** The columns that an update sets. */
  readonly assigned: readonly string[];
}

/** The update by which Strapi closes the gaps in an `order` column. Every binding is a value of the column `within`. */
export interface Renumbering extends Target {
  readonly verb: 'renumber';
  readonly order: string;
  readonly within: string;
}

export type WriteShape = Insert | UpdateOrDelete | Renumbering;

const NUMBERED = String.raw`\( select id , row_number \( \) over \( partition by (?<within>\S+) order by (?<order>\S+) \) as \S+ from (?:\S+ \. )?\k<table> where \k<within> (?:= \?|in \( \?(?: , \?)* \)) \) as b`;
const RENUMBERINGS = [
  String.raw`set (?<set>\S+) = b \. \S+ from ${NUMBERED}`,
  String.raw`, ${NUMBERED} set (?<set>\S+) = b \. \S+`,
].map(
  (middle) =>
    new RegExp(String.raw`^update (?:(?<schema>\S+) \. )?(?<table>\S+) as a ${middle} where b \. id = a \. id$`),
);

function renumberingOf(tokens: readonly Token[]): Renumbering | undefined {
  const text = tokens.map((token) => token.text).join(' ');
  const { schema, table, order, within, set } = RENUMBERINGS.map((form) => form.exec(text)).find(Boolean)?.groups ?? {};
  return table && order && within && set === order ? { verb: 'renumber', schema, table, order, within } : undefined;
}

function targetOf(cursor: Cursor): Target | undefined {
  const [table, schema] = cursor.path().reverse();
  return table && { table: table.text, schema: schema?.text };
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
    // Multi-row inserts on SQLite have the form `select … union all select …`.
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
  const target = targetOf(cursor);
  const names = split(cursor.group() ?? [], ',').flat();
  const rows = rowsOf(cursor)?.map((row) => split(row, ',').map(cellOf));
  const merged = mergedColumnsOf(cursor);

  if (!target || !rows || !merged || !(cursor.done || cursor.take('returning'))) return undefined;
  if (!names.every(isIdentifier) || rows.some((row) => row.length !== names.length)) return undefined;
  return { verb: 'insert', ...target, columns: names.map(({ text }) => text), rows, merged };
}

function idsIn(conjunct: readonly Token[]): number[] | undefined {
  const cursor = new Cursor(conjunct);
  return cursor.path().at(-1)?.text === 'id' ? equatedBindings(cursor) : undefined;
}

/** A subquery, a variable or the clock may give something else on another connection, or a moment later. */
function meansTheSameElsewhere(condition: readonly Token[]): boolean {
  const { impure, tables } = referencesOf(condition);
  return impure.length + tables.length === 0 && !condition.some((token) => is(token, 'select', '@'));
}

function updateOrDeleteOf(verb: UpdateOrDelete['verb'], cursor: Cursor, sql: string): UpdateOrDelete | undefined {
  const ends = ['returning', 'order', 'limit'];
  const target = targetOf(cursor);
  if (!target || (verb === 'update' && !cursor.take('set'))) return undefined;
  const assignments = verb === 'update' ? cursor.until('where', 'from', ...ends) : [];
  const assigned = split(assignments, ',').map((assignment) => new Cursor(assignment).path().at(-1));
  if (!assigned.every(isIdentifier)) return undefined;

  const condition = cursor.take('where') ? cursor.until(...ends) : [];
  if (!(cursor.done || cursor.take('returning')) || is(condition[0], 'current')) return undefined;

  const isExact = meansTheSameElsewhere(condition);
  // `conjunctsOf` cuts `x between a and b` down to `x between a`, which is not valid SQL.
  const isWhole = (part: readonly Token[]): boolean => split(part, 'between').length === 1;
  const parts = isExact
    ? [condition]
    : conjunctsOf(condition).filter((part) => isWhole(part) && meansTheSameElsewhere(part));
  if (parts.length === 0) return undefined;

  const textOf = (part: readonly Token[]): string => (part[0] ? sql.slice(part[0].start, part.at(-1)?.end) : '1 = 1');
  const bindings = parts.flat().flatMap(({ type, bindingsBefore }) => (type === 'binding' ? bindingsBefore : []));
  return {
    verb,
    ...target,
    where: { sql: parts.map(textOf).join(' and '), bindings },
    isExact,
    ids: conjunctsOf(condition).map(idsIn).find(Boolean),
    assigned: assigned.map(({ text }) => text),
  };
}

export function writeShapeOf({ tokens }: Query, sql: string): WriteShape | undefined {
  const cursor = new Cursor(tokens);
  if (cursor.take('insert', 'into') || cursor.take('insert', 'ignore', 'into')) return insertOf(cursor);
  if (cursor.take('delete', 'from')) return updateOrDeleteOf('delete', cursor, sql);
  if (cursor.take('update')) return updateOrDeleteOf('update', cursor, sql) ?? renumberingOf(tokens);
  return undefined;
}
