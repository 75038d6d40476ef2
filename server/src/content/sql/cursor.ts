import { is, isIdentifier, type Token } from './tokens';

/** Walks the tokens of a statement whose form is expected, for parsers that give up on anything else. */
export class Cursor {
  #at = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  get done(): boolean {
    return this.#at >= this.tokens.length;
  }

  peek(): Token | undefined {
    return this.tokens[this.#at];
  }

  /** Takes these keywords or symbols if all of them come next, in order. */
  take(...texts: string[]): boolean {
    if (!texts.every((text, offset) => is(this.tokens[this.#at + offset], text))) return false;
    this.#at += texts.length;
    return true;
  }

  /** Takes a name with its qualifiers, as in `public.articles`. */
  path(): Token[] {
    const parts: Token[] = [];
    do {
      const part = this.peek();
      if (!isIdentifier(part)) return [];
      parts.push(part);
      this.#at += 1;
    } while (this.take('.'));
    return parts;
  }

  /** Takes every token before the first of the `stops` that is outside parentheses. */
  until(...stops: string[]): Token[] {
    const start = this.#at;
    for (let depth = 0; !this.done; this.#at += 1) {
      const token = this.peek();
      if (depth === 0 && is(token, ...stops)) break;
      if (is(token, '(')) depth += 1;
      if (is(token, ')')) depth -= 1;
    }
    return this.tokens.slice(start, this.#at);
  }

  /** Takes a pair of parentheses and returns what is between them. */
  group(): Token[] | undefined {
    if (!this.take('(')) return undefined;
    const inside = this.until(')');
    return this.take(')') ? inside : undefined;
  }
}

/** Splits at a separator that is outside parentheses. */
export function split(tokens: readonly Token[], separator: string): Token[][] {
  if (tokens.length === 0) return [];
  const cursor = new Cursor(tokens);
  const parts: Token[][] = [];
  do parts.push(cursor.until(separator));
  while (cursor.take(separator));
  return parts;
}
