import type { Dialect } from '../../database/session';

export interface Token {
  /** A `word` is bare, a `name` is quoted. Both are in lower case. */
  readonly type: 'word' | 'name' | 'string' | 'number' | 'binding' | 'symbol';
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** How many bindings come before this token. For a binding, that is its index. */
  readonly bindingsBefore: number;
}

const WORD = /[\p{L}_][\p{L}\p{N}_$]*/uy;
const NUMBER = /\d+/y;
const SPACE = /\s+/y;
const DOLLAR_QUOTE = /\$(?:[\p{L}_][\p{L}\p{N}_]{0,62})?\$/uy;

function endOfMatch(pattern: RegExp, sql: string, at: number): number | undefined {
  pattern.lastIndex = at;
  return pattern.test(sql) ? pattern.lastIndex : undefined;
}

function endOf(sql: string, closer: string, from: number): number {
  const at = sql.indexOf(closer, from);
  return at === -1 ? -1 : at + closer.length;
}

function endOfQuoted(sql: string, start: number, backslashes: boolean): number {
  const quote = sql[start];
  for (let at = start + 1; at < sql.length; at += 1) {
    if (backslashes && sql[at] === '\\') at += 1;
    else if (sql[at] === quote && sql[++at] !== quote) return at;
  }
  return -1;
}

/** The end of the comment that starts at `at`: `undefined` if none starts there, -1 if it cannot be skipped safely. */
function endOfComment(sql: string, at: number, dialect: Dialect): number | undefined {
  const mysql = dialect === 'mysql';
  const dashes = sql.startsWith('--', at) && (!mysql || /\s/.test(sql[at + 2] ?? ' '));
  if (dashes || (mysql && sql[at] === '#')) {
    const end = endOf(sql, '\n', at);
    return end === -1 ? sql.length : end;
  }
  if (!sql.startsWith('/*', at)) return undefined;

  // MySQL runs what is in /*! */, and PostgreSQL nests comments.
  const end = endOf(sql, '*/', at + 2);
  const inside = sql.slice(at + 2, end);
  return /^M?!/.test(inside) || inside.includes('/*') ? -1 : end;
}

function scan(sql: string, at: number, dialect: Dialect, previous: Token | undefined): [Token['type'], end: number] {
  const char = sql[at];
  const mysql = dialect === 'mysql';
  if (char === '?') return ['binding', at + 1];
  if (char === '\\' && sql[at + 1] === '?') return ['symbol', at + 2];
  if (char === "'" || (char === '"' && mysql)) {
    const escaped = dialect === 'postgres' && previous?.end === at && previous.text === 'e';
    return ['string', endOfQuoted(sql, at, mysql || escaped)];
  }
  if (char === '"' || char === '`') return ['name', endOfQuoted(sql, at, false)];
  if (char === '[' && dialect === 'sqlite') return ['name', endOf(sql, ']', at)];

  const dollars = char === '$' && dialect === 'postgres' && endOfMatch(DOLLAR_QUOTE, sql, at);
  if (dollars) return ['string', endOf(sql, sql.slice(at, dollars), dollars)];

  const word = endOfMatch(WORD, sql, at);
  if (word) return ['word', word];
  const number = endOfMatch(NUMBER, sql, at);
  return number ? ['number', number] : ['symbol', at + 1];
}

/** One pass, no backtracking. `undefined` if a quote or a comment does not end. A closing semicolon is dropped. */
export function tokenize(sql: string, dialect: Dialect): Token[] | undefined {
  const tokens: Token[] = [];
  let bindingsBefore = 0;

  for (let start = 0; start < sql.length;) {
    const skipped = endOfMatch(SPACE, sql, start) ?? endOfComment(sql, start, dialect);
    if (skipped === -1) return undefined;
    if (skipped !== undefined) {
      start = skipped;
      continue;
    }

    const [type, end] = scan(sql, start, dialect, tokens.at(-1));
    if (end === -1) return undefined;
    const quote = sql.charAt(start);
    const text =
      type === 'name' ? sql.slice(start + 1, end - 1).replaceAll(quote + quote, quote) : sql.slice(start, end);
    tokens.push({ type, text: text.toLowerCase(), start, end, bindingsBefore });
    if (type === 'binding') bindingsBefore += 1;
    start = end;
  }

  while (is(tokens.at(-1), ';')) tokens.pop();
  return tokens;
}

/** Whether the token is one of these keywords or symbols. A quoted name never is. */
export function is(token: Token | undefined, ...texts: string[]): boolean {
  return token !== undefined && token.type !== 'name' && texts.includes(token.text);
}

export function isIdentifier(token: Token | undefined): token is Token {
  return token?.type === 'name' || token?.type === 'word';
}

export const words = (list: string): Set<string> => new Set(list.trim().split(/\s+/));
