/** Finds the column that a binding is compared with, if neither side of the comparison is an expression. */
import { Cursor } from '../sql/cursor';
import type { Query } from '../sql/statement';
import { is, isIdentifier, type Token } from '../sql/tokens';

export interface Comparison {
  readonly table: string;
  readonly column: string;
  /** The table and the column as the statement spells them, with their quotes. */
  readonly tableSql: string;
  readonly columnSql: string;
  /** Whether a row that equals the binding compares differently once the binding has grown. False for `<=` and `>`. */
  readonly changesAfterEqual: boolean;
  /** Whether the query has one table and no subquery, so that the column can only belong to `table`. */
  readonly isOnlyTable: boolean;
}

const BEFORE_CONDITION = ['(', 'where', 'and', 'or', 'not', 'on', 'when'];
const AFTER_CONDITION = [')', ...'and or then where left inner join group order limit offset for union'.split(' ')];
const OPERATOR_PARTS = ['<', '>', '=', '!'];
const MIRRORED: Record<string, string> = { '<': '>', '>': '<', '<=': '>=', '>=': '<=' };

interface Condition {
  readonly path: readonly Token[];
  /** Mirrored if necessary, so that the condition reads `column operator binding`. */
  readonly operator: string;
}

const endsAt = (tokens: readonly Token[], at: number): boolean => !tokens[at] || is(tokens[at], ...AFTER_CONDITION);

/** The column whose name ends just before `end`, if a condition begins with it. */
function columnBefore(tokens: readonly Token[], end: number): Token[] | undefined {
  let start = end - 1;
  while (is(tokens[start - 1], '.')) start -= 2;
  const path = tokens.slice(Math.max(0, start), end).filter((token) => !is(token, '.'));
  return path.every(isIdentifier) && is(tokens[start - 1], ...BEFORE_CONDITION) ? path : undefined;
}

function conditionAround(tokens: readonly Token[], at: number): Condition | undefined {
  const conditionOf = (path: Token[] | undefined, operator: string): Condition | undefined =>
    path && path.length > 0 ? { path, operator } : undefined;
  const textOf = (start: number, end: number): string =>
    tokens
      .slice(start, end)
      .map(({ text }) => text)
      .join('');
  const between = (keyword: number, operator: string): Condition | undefined =>
    conditionOf(columnBefore(tokens, is(tokens[keyword - 1], 'not') ? keyword - 1 : keyword), operator);

  if (is(tokens[at - 1], 'between')) return is(tokens[at + 1], 'and') ? between(at - 1, '>=') : undefined;
  if (is(tokens[at - 3], 'between')) return endsAt(tokens, at + 1) ? between(at - 3, '<=') : undefined;

  let start = at;
  while (is(tokens[start - 1], ...OPERATOR_PARTS)) start -= 1;
  if (start < at)
    return endsAt(tokens, at + 1) ? conditionOf(columnBefore(tokens, start), textOf(start, at)) : undefined;

  let end = at + 1;
  while (is(tokens[end], ...OPERATOR_PARTS)) end += 1;
  const path = new Cursor(tokens.slice(end)).path();
  const isPlain = end > at + 1 && is(tokens[at - 1], ...BEFORE_CONDITION) && endsAt(tokens, end + 2 * path.length - 1);
  const operator = textOf(at + 1, end);
  return isPlain ? conditionOf(path, MIRRORED[operator] ?? operator) : undefined;
}

/** Each table after `from` or `join`, with the name by which the query refers to it. */
function sourcesOf(tokens: readonly Token[]): { alias: string; path: Token[] }[] {
  return tokens.flatMap((token, at) => {
    if (!is(token, 'from', 'join')) return [];
    const cursor = new Cursor(tokens.slice(at + 1, at + 9));
    const path = cursor.path();
    cursor.take('as');
    const next = cursor.peek();
    const alias = isIdentifier(next) && !is(next, 'on', 'using', ...AFTER_CONDITION) ? next : path.at(-1);
    return alias && path.length > 0 ? [{ alias: alias.text, path }] : [];
  });
}

const positionOf = ({ tokens }: Query, binding: number): number =>
  tokens.findIndex((token) => token.type === 'binding' && token.bindingsBefore === binding);

/** `undefined` if the binding is part of an expression, or its column's table is not certain. */
export function comparisonOf(query: Query, sql: string, binding: number): Comparison | undefined {
  const { tokens } = query;
  const at = positionOf(query, binding);
  const condition = at === -1 || query.defined.size > 0 ? undefined : conditionAround(tokens, at);
  const [qualifier, column] = [condition?.path.at(-2), condition?.path.at(-1)];
  if (!condition || !column) return undefined;

  const textOf = (path: readonly Token[]): string => sql.slice(path[0]?.start, path.at(-1)?.end);
  const isOnlyTable = query.tables.length === 1 && tokens.filter((token) => is(token, 'select')).length === 1;
  const sources = sourcesOf(tokens).filter(({ alias }) => (qualifier ? alias === qualifier.text : isOnlyTable));
  const [source] = sources;
  const table = source?.path.at(-1)?.text;
  if (!source || !table || sources.some(({ path }) => textOf(path) !== textOf(source.path))) return undefined;

  return {
    table,
    column: column.text,
    tableSql: textOf(source.path),
    columnSql: textOf([column]),
    changesAfterEqual: !['<=', '>'].includes(condition.operator),
    isOnlyTable,
  };
}

/** Whether the binding stands where only text can: after `like`, in `lower( )`, or in a list. */
export function isTextOperand(query: Query, binding: number): boolean {
  const { tokens } = query;
  let at = positionOf(query, binding);
  while (is(tokens[at - 1], ',') && tokens[at - 2]?.type === 'binding') at -= 2;
  return is(tokens[at - 1], 'like', 'ilike') || (is(tokens[at - 1], '(') && is(tokens[at - 2], 'lower', 'upper', 'in'));
}
