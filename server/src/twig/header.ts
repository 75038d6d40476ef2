/** Splits what follows the tag's name into Twig expressions, which Twig itself then compiles. */
import { InputError, quote } from '../core/support/errors';

export type Clause = 'key' | 'flags' | 'for' | 'until' | 'if' | 'unless' | 'strategy';

export interface Header {
  readonly expressions: Partial<Record<Clause, string>>;
  readonly isGlobal: boolean;
  readonly withElements: boolean;
}

const CLAUSES = new Map<string, Clause>([
  ['flagged', 'flags'],
  ['using key', 'key'],
  ['for', 'for'],
  ['until', 'until'],
  ['if', 'if'],
  ['unless', 'unless'],
]);
const KEYWORDS = [...CLAUSES.keys(), 'globally', 'with elements'];
const WORD_OPERATOR = /^(?:and|or|not|in|is|matches|starts|ends|with|b-and|b-or|b-xor)$/;
const BARE_DURATION = /^\d+(?:\.\d+)? ?[a-z]+$/i;

const STRING = String.raw`"(?:[^"\\#]|\\[^]|#\{[^{}]*\}|#(?!\{))*"|'(?:[^'\\]|\\[^])*'`;

/** twig.js has no string interpolation, and would cache under the flag `entry:#{id}` as it is written. */
function interpolate(expression: string): string {
  return expression.replace(new RegExp(STRING, 'g'), (literal) => {
    const joined = literal.startsWith('"') ? literal.replace(/#\{([^{}]+)\}/g, '" ~ ($1) ~ "') : literal;
    return joined === literal ? literal : `(${joined})`;
  });
}

/** Splits at white space that is outside quotes and brackets. */
function wordsOf(text: string): string[] {
  const words = [''];
  let depth = 0;
  for (const [piece] of text.trim().matchAll(new RegExp(String.raw`${STRING}|\s+|[^]`, 'g'))) {
    if ('([{'.includes(piece)) depth += 1;
    if (')]}'.includes(piece)) depth -= 1;
    if (depth === 0 && piece.trim() === '') words.push('');
    else words.push(`${words.pop()}${piece}`);
  }
  return words.filter(Boolean);
}

function keywordAt(words: readonly string[], at: number): string | undefined {
  return KEYWORDS.find((keyword) => keyword.split(' ').every((word, offset) => words[at + offset] === word));
}

/** The syntax of Craft CMS: keywords in any order, most of them followed by an expression. */
function parseClauses(tag: string, words: readonly string[]): Header {
  const found = new Map<string, string[]>();
  let current: string[] | undefined;
  for (let at = 0; at < words.length;) {
    const keyword = keywordAt(words, at);
    if (keyword && found.has(keyword)) throw new InputError(`{% ${tag} %} has "${keyword}" twice.`);
    if (keyword) found.set(keyword, []);
    else if (current) current.push(words[at] ?? '');
    else
      throw new InputError(`{% ${tag} %} does not expect ${quote(words[at])} here. It takes: ${KEYWORDS.join(', ')}.`);

    if (keyword) current = CLAUSES.has(keyword) ? found.get(keyword) : undefined;
    at += keyword?.split(' ').length ?? 1;
  }

  for (const [one, other] of [
    ['for', 'until'],
    ['if', 'unless'],
  ] as const) {
    if (found.has(one) && found.has(other))
      throw new InputError(`{% ${tag} %} takes "${one}" or "${other}", not both.`);
  }
  const expressions: Header['expressions'] = {};
  for (const [keyword, clause] of CLAUSES) {
    const text = found.get(keyword)?.join(' ');
    if (text === '') throw new InputError(`{% ${tag} %} needs a value after "${keyword}".`);
    if (text) expressions[clause] = clause === 'for' && BARE_DURATION.test(text) ? `"${text}"` : text;
  }
  return { expressions, isGlobal: found.has('globally'), withElements: tag === 'cache' || found.has('with elements') };
}

/** Two values side by side, with no operator between them, are two expressions. */
function expressionsOf(words: readonly string[]): string[] {
  const expressions: string[] = [];
  words.forEach((word, at) => {
    const previous = words[at - 1] ?? '';
    const isJoined =
      /[^\w"')\]}]$/.test(previous) ||
      /^[^\w"'[{]/.test(word) ||
      WORD_OPERATOR.test(previous) ||
      WORD_OPERATOR.test(word);
    expressions.push(at > 0 && isJoined ? `${expressions.pop()} ${word}` : word);
  });
  return expressions;
}

/** The forms of Symfony and of the Twig cache extension: a key, then `ttl()` and `tags()`, or a strategy's value. */
function parseKeyed(words: readonly string[]): Header {
  const [key, ...rest] = expressionsOf(words);
  const expressions: Header['expressions'] = { key };
  for (const expression of rest) {
    const [, modifier, argument] = /^(ttl|tags) ?\(([^]+)\)$/.exec(expression) ?? [];
    const clause = modifier === 'ttl' ? 'for' : modifier === 'tags' ? 'flags' : 'strategy';
    if (expressions[clause] || KEYWORDS.some((keyword) => keyword.split(' ')[0] === expression)) {
      throw new InputError(
        `{% cache %} with a key first does not expect ${quote(expression)}. It takes ttl(), tags() and one strategy.`,
      );
    }
    expressions[clause] = argument ?? expression;
  }
  return { expressions, isGlobal: true, withElements: false };
}

export function parseHeader(tag: 'cache' | 'cacheflag', text: string): Header {
  const words = wordsOf(text);
  const header =
    tag === 'cache' && words.length > 0 && !keywordAt(words, 0) ? parseKeyed(words) : parseClauses(tag, words);
  const expressions = Object.entries(header.expressions).map(([clause, text]) => [clause, interpolate(text)] as const);
  return { ...header, expressions: Object.fromEntries(expressions) };
}
