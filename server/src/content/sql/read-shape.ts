/** Recognises a flat select: one table, joins, conditions, no subquery. Anything else has no shape. */
import { conjunctsOf, equatedBindings } from './conditions';
import { Cursor, split } from './cursor';
import { type Filter, filterOf, mayBeName, mayName } from './filter';
import { is, type Token, words } from './tokens';
import { RESERVED } from './vocabulary';

/** A left join on `column = to.toColumn`. Any further condition equates a joined table's column with a binding. */
export interface PlainJoin {
  readonly column: string;
  readonly to: ReadSource;
  readonly toColumn: string;
  readonly equals: ReadonlyMap<string, number>;
}

export interface ReadSource {
  readonly table: string;
  readonly alias: string;
  /** The table and its alias. */
  readonly tokens: readonly Token[];
  /** Columns that decide which rows are returned, and in what order. */
  readonly deciding: Set<string>;
  /** The columns that are used for more than an `is null` or `is not null` test. */
  readonly compared: Set<string>;
  /** Columns in the select list. `*` stands for all. */
  readonly selected: Set<string>;
  /** Column → the indexes of the bindings, one of which the column must equal in every matching row. */
  readonly equals: Map<string, readonly number[]>;
  /** Column → true if the filter requires the column to be null, false if it requires a value. */
  readonly nulls: Map<string, boolean>;
  /** The column of this table that the join requires to equal the first table's id. */
  joinedOn?: string;
  plainJoin?: PlainJoin;
}

export interface ReadShape {
  readonly sources: readonly [ReadSource, ...ReadSource[]];
  /** Whether `id` in each result row is the id of the first table's row that it came from. */
  readonly returnsIds: boolean;
  readonly hasOffset: boolean;
  readonly filter: Filter;
  /**
   * The tokens from the first table to the end of the `where` clause. Set only if the joins just filter the first
   * table, and each matching row is returned or counted once.
   */
  readonly matching?: readonly Token[];
  /** The index of the limit's binding, if the select has a limit and no `order by`. */
  readonly unorderedLimit?: number;
}

/** The bare words allowed in a select with a shape. A word that is not `RESERVED` may also be an unquoted column. */
const KEYWORDS = new Set([
  ...RESERVED,
  ...words('avg cast char count escape first ilike last lower max min nulls offset sum upper varchar'),
]);
const CLAUSES = ['where', 'group', 'order', 'limit', 'offset'];

type Sources = Map<string, ReadSource>;

function addSource(cursor: Cursor, sources: Sources): ReadSource | undefined {
  const path = cursor.path();
  const renamed = cursor.take('as') ? cursor.path().slice(0, 1) : undefined;
  const [table, alias] = [path.at(-1)?.text, (renamed ?? path).at(-1)?.text];
  if (!table || !alias || sources.has(alias)) return undefined;

  const source: ReadSource = {
    table,
    alias,
    tokens: [...path, ...(renamed ?? [])],
    deciding: new Set(),
    compared: new Set(),
    selected: new Set(),
    equals: new Map(),
    nulls: new Map(),
  };
  sources.set(alias, source);
  return source;
}

/** Records each column in its table's source. False if the tokens contain anything that is not understood. */
function noteColumns(tokens: readonly Token[], sources: Sources, role: 'deciding' | 'selected'): boolean {
  return tokens.every((token, at) => {
    const [previous, next] = [tokens[at - 1], tokens[at + 1]];
    // Strapi's search casts each column on PostgreSQL.
    if (is(token, 'text') && is(previous, ':')) return true;
    if (token.type === 'word' && !KEYWORDS.has(token.text)) return false;
    const isName = mayBeName(token, next);
    const isStar = is(token, '*') && !is(previous, '(');
    if ((!isName && !isStar) || is(previous, 'as')) return true;
    if (is(next, '.')) return sources.has(token.text) && !is(previous, '.');

    const qualifier = is(previous, '.') ? tokens[at - 2]?.text : undefined;
    const isNullTest = is(next, 'is') && is(tokens[at + (is(tokens[at + 2], 'not') ? 3 : 2)], 'null');
    for (const source of sources.values()) {
      if ((qualifier ?? source.alias) !== source.alias) continue;
      source[role].add(token.text);
      if (!isNullTest) source.compared.add(token.text);
    }
    // A bare alias is the whole row.
    return qualifier !== undefined || !sources.has(token.text);
  });
}

function columnOf(cursor: Cursor, sources: Sources): [ReadSource, string] | undefined {
  const [first, second] = cursor.path();
  const source = second ? sources.get(first?.text ?? '') : sources.size === 1 && [...sources.values()][0];
  const column = second ?? first;
  return source && column?.type === 'name' ? [source, column.text] : undefined;
}

function noteCondition(conjunct: readonly Token[], sources: Sources, root: ReadSource): void {
  const cursor = new Cursor(conjunct);
  const [source, column] = columnOf(cursor, sources) ?? [];
  if (!source || !column) return;

  if (cursor.take('is')) {
    const isNull = !cursor.take('not');
    // A joined table's columns are also null where it has no row at all, so any of its rows can matter.
    if (cursor.take('null') && cursor.done && (!isNull || source === root)) source.nulls.set(column, isNull);
    return;
  }
  const bindings = equatedBindings(cursor);
  if (bindings) source.equals.set(column, bindings);
}

function noteJoin(conjunct: readonly Token[], sources: Sources, root: ReadSource, joined: ReadSource): void {
  const cursor = new Cursor(conjunct);
  const left = columnOf(cursor, sources);
  const right = cursor.take('=') ? columnOf(cursor, sources) : undefined;
  if (cursor.done && left?.[0] === root && left[1] === 'id' && right?.[0] === joined) joined.joinedOn = right[1];
}

function plainJoinOf(condition: readonly Token[], sources: Sources, joined: ReadSource): PlainJoin | undefined {
  const [first = [], ...others] = split(condition, 'and');
  const cursor = new Cursor(first);
  const [to, toColumn] = columnOf(cursor, sources) ?? [];
  const [own, column] = (cursor.take('=') && columnOf(cursor, sources)) || [];
  if (!cursor.done || !to || !toColumn || !column || own !== joined || to === joined) return undefined;

  const equals = new Map<string, number>();
  for (const other of others) {
    const test = filterOf(other, undefined);
    const [binding, ...more] = test.kind === 'equals' && test.alias === joined.alias ? test.bindings : [];
    if (test.kind !== 'equals' || binding === undefined || more.length > 0) return undefined;
    equals.set(test.column, binding);
  }
  return { column, to, toColumn, equals };
}

/**
 * Whether a select returns or counts each row of its first table once, and mentions joined tables only in conditions.
 */
function isOfFirstTable(
  list: readonly Token[],
  isDistinct: boolean,
  rest: readonly Token[],
  sources: Sources,
): boolean {
  const [root, ...joined] = sources.values();
  const isCount =
    list
      .map(({ text }) => text)
      .join(' ')
      .replace(/ as \S+$/, '') === `count ( distinct ${root?.alias} . id )`;
  const isPlainList = isDistinct && !list.some((token) => is(token, '('));
  const named = [...(isCount ? [] : list), ...rest.filter((token) => !is(token, 'offset'))];
  return (
    (isCount || isPlainList) &&
    !rest.some((token) => is(token, 'group')) &&
    joined.every(({ alias, selected }) => selected.size === 0 && !mayName(named, alias))
  );
}

function returnsIds(list: readonly Token[], sources: Sources, root: ReadSource): boolean {
  if (list.some((token, at) => is(token, '(') || (token.text === 'id' && is(list[at - 1], 'as')))) return false;
  const hasId = ({ selected }: ReadSource): boolean => selected.has('id') || selected.has('*');
  const isBareId = (item: readonly Token[]): boolean =>
    ['id', '*'].includes(item.at(-1)?.text ?? '') && (item.length === 1 || (item.length === 3 && is(item[1], '.')));
  return (
    split(list, ',').some(isBareId) && [...sources.values()].every((source) => hasId(source) === (source === root))
  );
}

export function readShapeOf(tokens: readonly Token[]): ReadShape | undefined {
  const cursor = new Cursor(tokens);
  const sources: Sources = new Map();
  if (!cursor.take('select')) return undefined;
  const isDistinct = cursor.take('distinct');
  const list = cursor.until('from');
  const root = cursor.take('from') ? addSource(cursor, sources) : undefined;
  if (!root) return undefined;

  const deciding: Token[][] = [];
  for (;;) {
    const isLeft = cursor.take('left', 'join');
    if (!isLeft && !cursor.take('inner', 'join')) break;
    const joined = addSource(cursor, sources);
    if (!joined || !cursor.take('on')) return undefined;
    const condition = cursor.until('left', 'inner', ',', ...CLAUSES);
    for (const conjunct of conjunctsOf(condition)) noteJoin(conjunct, sources, root, joined);
    if (isLeft) joined.plainJoin = plainJoinOf(condition, sources, joined);
    deciding.push(condition);
  }

  const where = cursor.take('where') ? cursor.until(...CLAUSES) : [];
  if (!cursor.done && !is(cursor.peek(), ...CLAUSES)) return undefined;
  const rest = cursor.until();
  if (![...deciding, where, rest].every((part) => noteColumns(part, sources, 'deciding'))) return undefined;
  if (!noteColumns(list, sources, 'selected')) return undefined;
  // `order by 2` and `order by <alias>` sort by a selected column, which would be missing from `deciding`.
  const aliases = new Set(list.filter((_, at) => is(list[at - 1], 'as')).map(({ text }) => text));
  if (rest.some(({ type, text }, at) => type === 'number' || (aliases.has(text) && !is(rest[at - 1], '.'))))
    return undefined;
  if (rest.some((token, at) => is(token, 'limit', 'offset') && rest[at + 1]?.type !== 'binding')) return undefined;
  const limits = split(rest, 'limit')[1] ?? [];
  for (const conjunct of conjunctsOf(where)) noteCondition(conjunct, sources, root);

  return {
    sources: [root, ...[...sources.values()].slice(1)],
    returnsIds: !rest.some((token) => is(token, 'group')) && returnsIds(list, sources, root),
    filter: filterOf(where, sources.size === 1 ? root.alias : undefined),
    matching: isOfFirstTable(list, isDistinct, rest, sources)
      ? tokens.slice(list.length + (isDistinct ? 3 : 2), tokens.length - rest.length)
      : undefined,
    hasOffset: rest.some((token) => is(token, 'offset')) || limits.length > 1,
    unorderedLimit: rest.some((token) => is(token, 'order'))
      ? undefined
      : limits.at(is(limits[1], ',') ? 2 : 0)?.bindingsBefore,
  };
}
