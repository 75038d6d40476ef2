/** A select's condition as a tree of `and`, `or` and tests of single columns. */
import { equatedBindings } from './conditions';
import { Cursor, split } from './cursor';
import { is, type Token } from './tokens';
import { RESERVED } from './vocabulary';

/**
 * A test of one column. `equals` is `=` or `in`, `absent` is `is null`, and `present` is any other test that a null
 * fails, such as `is not null`, `<` or `like`.
 */
export interface Test {
  readonly kind: 'equals' | 'present' | 'absent';
  readonly alias: string;
  readonly column: string;
  /** For `equals`: the indexes of the bindings, one of which the column must equal. */
  readonly bindings: readonly number[];
  readonly tokens: readonly Token[];
}

export type Filter =
  | Test
  | { readonly kind: 'all' | 'any'; readonly parts: readonly Filter[] }
  /** A condition that is not understood, so it may depend on any column that its tokens mention. */
  | { readonly kind: 'other'; readonly tokens: readonly Token[] };

const DEEPEST_GROUP = 16;
const LOOSELY_BINDING = ['xor', '|', 'case', 'between'];

const COLUMN = String.raw`(?:(?:lower|cast) \( )*(?:name \. )?name(?: as (?:varchar|char)| \))*`;
const COMPARISON = String.raw`(?:=|< >|! =|[<>](?: =)?|(?:not )?i?like) (?:\?|lower \( \? \))(?: escape string)?`;
const REJECTS_NULL = new RegExp(String.raw`^${COLUMN} (?:is not null|${COMPARISON}|(?:not )?in \( \?(?: , \?)* \))$`);
const IS_NULL = /^(?:name \. )?name is null$/;

/** `onlyAlias` is the table to assume for an unqualified column. */
function testOf(tokens: readonly Token[], onlyAlias: string | undefined): Test | undefined {
  const form = tokens.map(({ type, text }) => (type === 'name' || type === 'string' ? type : text)).join(' ');
  const names = tokens.filter(({ type }) => type === 'name').map(({ text }) => text);
  const [column, alias = onlyAlias] = names.reverse();
  const isAbsent = IS_NULL.test(form);
  if (!column || !alias || !(isAbsent || REJECTS_NULL.test(form))) return undefined;

  const cursor = new Cursor(tokens);
  const bindings = cursor.path().at(-1)?.type === 'name' ? equatedBindings(cursor) : undefined;
  const kind = isAbsent ? 'absent' : bindings ? 'equals' : 'present';
  return { kind, alias, column, bindings: bindings ?? [], tokens };
}

export function filterOf(tokens: readonly Token[], onlyAlias: string | undefined, depth = 0): Filter {
  const other: Filter = { kind: 'other', tokens };
  if (depth > DEEPEST_GROUP) return other;
  const cursor = new Cursor(tokens);
  const inside = cursor.group();
  if (inside && cursor.done) return filterOf(inside, onlyAlias, depth + 1);
  if (LOOSELY_BINDING.some((word) => split(tokens, word).length > 1)) return other;

  for (const [kind, word] of [
    ['any', 'or'],
    ['all', 'and'],
  ] as const) {
    const parts = split(tokens, word);
    if (parts.length > 1) return { kind, parts: parts.map((part) => filterOf(part, onlyAlias, depth + 1)) };
  }
  return testOf(tokens, onlyAlias) ?? other;
}

/** A word that is not reserved can be a column without quotes. */
export const mayBeName = (token: Token, next: Token | undefined): boolean =>
  token.type === 'name' || (token.type === 'word' && !RESERVED.has(token.text) && !is(next, '('));

/** Whether the tokens may refer to a column of the table `alias`. An unqualified column may belong to any table. */
export function mayName(tokens: readonly Token[], alias: string): boolean {
  return tokens.some((token, at) => {
    if (is(tokens[at + 1], '.')) return token.text === alias;
    return mayBeName(token, tokens[at + 1]) && !is(tokens[at - 1], '.');
  });
}

/** The filter's leaves (tests and conditions that are not understood) that may refer to the table `alias`. */
export function mentionsOf(filter: Filter, alias: string): Filter[] {
  if ('parts' in filter) return filter.parts.flatMap((part) => mentionsOf(part, alias));
  return (filter.kind === 'other' ? mayName(filter.tokens, alias) : filter.alias === alias) ? [filter] : [];
}

/**
 * Picks tests so that every row that passes the filter passes at least one, and returns the predicates that `judge`
 * makes of them. `undefined` if no such set exists. Among the operands of an `and`, the lowest-ranked set is chosen.
 */
export function predicatesOf<Predicate extends { rank: number }>(
  filter: Filter,
  judge: (test: Test) => Predicate | undefined,
): Predicate[] | undefined {
  if (filter.kind === 'other') return undefined;
  if (!('parts' in filter)) {
    const predicate = judge(filter);
    return predicate && [predicate];
  }

  const ofParts = filter.parts.map((part) => predicatesOf(part, judge));
  const found = ofParts.filter((predicates) => predicates !== undefined);
  if (filter.kind === 'any') return found.length === ofParts.length ? found.flat() : undefined;
  const worst = (predicates: Predicate[]): number =>
    predicates.reduce((rank, predicate) => Math.max(rank, predicate.rank), 0);
  return found.sort((a, b) => worst(a) - worst(b))[0];
}

/**
 * The condition that the filter puts on the joined table `alias`. A joined row that fails this condition has the same
 * effect on the filter as no joined row. Every mention of the table in the filter must be a test that rejects null.
 */
export function askedOf(filter: Filter, alias: string): Filter {
  if (!('parts' in filter)) return filter;
  const needsRow = (part: Filter): boolean =>
    predicatesOf(part, (test) => (test.alias === alias ? { rank: 0 } : undefined)) !== undefined;
  const mentioning = filter.parts.filter((part) => mentionsOf(part, alias).length > 0);
  const required = filter.kind === 'all' ? mentioning.filter(needsRow) : [];
  const [kind, parts] = required.length > 0 ? (['all', required] as const) : (['any', mentioning] as const);
  return { kind, parts: parts.map((part) => askedOf(part, alias)) };
}
