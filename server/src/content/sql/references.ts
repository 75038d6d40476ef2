import { is, isIdentifier, type Token, words } from './tokens';
import { AMBIENT, NOT_CALLS, PURE_FUNCTIONS } from './vocabulary';

/** The tables and functions that a query refers to, including in subqueries. */
export interface References {
  /** In order of appearance, without their schema. */
  readonly tables: readonly string[];
  /** Names that `with` defines. They may shadow a table. */
  readonly defined: ReadonlySet<string>;
  /** Functions that are not known to be pure, and readings of the clock. */
  readonly impure: readonly string[];
  /** False if something that is not a name stood where a table belongs. */
  readonly complete: boolean;
}

interface Level {
  /** `from` means a table only in a query, not in `extract(year from x)`. */
  inQuery: boolean;
  inTableList: boolean;
}

const ENDS_TABLE_LIST = words(
  'where group having order limit offset union intersect except returning set select values',
);
const TABLE_MODIFIERS = words('only lateral low_priority ignore or replace rollback abort fail');
const STARTS_QUERY = ['select', 'with', 'values', 'table'];

function introducesTable(token: Token, previous: Token | undefined, next: Token | undefined, level: Level): boolean {
  if (is(token, ',')) return level.inTableList;
  if (token.type !== 'word') return false;
  switch (token.text) {
    case 'from':
      return level.inQuery && !is(previous, 'distinct');
    case 'update':
      return !is(previous, 'for', 'key', 'do');
    case 'using':
      return level.inTableList && !is(next, '(');
    case 'in':
      // SQLite takes a table here; `position(a in b)` is no query.
      return level.inQuery && isIdentifier(next);
    default:
      return is(token, 'join', 'straight_join', 'into', 'table');
  }
}

/** `name as (` or `name (columns) as (`, after `with` or a comma. */
function isDefinition(tokens: readonly Token[], at: number): boolean {
  if (!is(tokens[at - 1], 'with', 'recursive', ',')) return false;
  let next = at + 1;
  if (is(tokens[next], '(')) {
    do next += 1;
    while (isIdentifier(tokens[next]) || is(tokens[next], ','));
    next += 1;
  }
  return is(tokens[next], 'as') && is(tokens[next + 1], '(', 'materialized', 'not');
}

export function referencesOf(tokens: readonly Token[]): References {
  const tables: string[] = [];
  const defined = new Set<string>();
  const impure: string[] = [];
  const outer: Level[] = [];
  let level: Level = { inQuery: false, inTableList: false };
  let expectsTable = false;
  let introducer: Token | undefined;
  let complete = true;

  tokens.forEach((token, at) => {
    const [previous, next] = [tokens[at - 1], tokens[at + 1]];
    const isKeyword = token.type === 'word' && !is(previous, '.');
    const isCall = is(next, '(') && !(isKeyword && NOT_CALLS.has(token.text));

    if (is(token, '(')) {
      outer.push(level);
      expectsTable &&= !is(next, ...STARTS_QUERY);
      level = { inQuery: expectsTable, inTableList: expectsTable };
    } else if (is(token, ')')) {
      level = outer.pop() ?? level;
    } else if (expectsTable) {
      if (is(token, '.') || is(next, '.') || (isKeyword && TABLE_MODIFIERS.has(token.text))) return;
      expectsTable = false;
      if (!isIdentifier(token)) complete = false;
      else if (!isCall || is(introducer, 'into')) tables.push(token.text);
      else if (!PURE_FUNCTIONS.has(token.text)) impure.push(token.text);
    } else if (!is(previous, '.') && introducesTable(token, previous, next, level)) {
      expectsTable = true;
      introducer = token;
      if (!is(token, 'in', 'into', 'table')) level.inQuery = level.inTableList = true;
    } else if (isIdentifier(token) && isDefinition(tokens, at)) {
      defined.add(token.text);
    } else if (isKeyword && ENDS_TABLE_LIST.has(token.text)) {
      level.inTableList = false;
      level.inQuery ||= token.text === 'select';
    } else if (isKeyword && token.text === 'delete') {
      level.inQuery = true;
    } else if (token.type !== 'name' && AMBIENT.has(token.text)) {
      impure.push(token.text);
    } else if (isIdentifier(token) && isCall && (is(previous, '.') || !PURE_FUNCTIONS.has(token.text))) {
      impure.push(token.text);
    }
  });

  return { tables, defined, impure, complete: complete && !expectsTable };
}
