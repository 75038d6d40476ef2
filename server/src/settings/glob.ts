import type { PathPattern } from '../config/values';
import { InputError, quote } from '../core/support/errors';

const REGULAR_EXPRESSION = /[\^$\\()[\]{}|]|\.[*+]/;

/**
 * A pattern for a whole path, in which `*` matches any text. It never backtracks, so no pattern can hang the server.
 */
export class Glob implements PathPattern {
  readonly #first: string;
  readonly #middle: readonly string[];
  /** The text after the last `*`, or `undefined` if the pattern has no `*`. */
  readonly #last: string | undefined;

  constructor(private readonly text: string) {
    if (REGULAR_EXPRESSION.test(text))
      throw new InputError(`${quote(text)} looks like a regular expression. Use a path with *, such as /api/news/*.`);
    if (!/^[/*][^\s?#,]*$/.test(text))
      throw new InputError(
        `${quote(text)} is not a path. Start with /, leave out the query, and give one on each line.`,
      );

    const whole = text.toLowerCase().replace(/(?<=.)\/$/, '');
    const [first = '', ...rest] = whole.split('*');
    this.#first = first;
    this.#last = rest.pop();
    this.#middle = rest;
  }

  test(given: string): boolean {
    const path = given.toLowerCase();
    if (this.#last === undefined) return path === this.#first;
    if (!path.startsWith(this.#first)) return false;

    // Matching each piece as early as possible leaves the most room for the next.
    let end = this.#first.length;
    for (const part of this.#middle) {
      const at = path.indexOf(part, end);
      if (at === -1) return false;
      end = at + part.length;
    }
    return path.length - this.#last.length >= end && path.endsWith(this.#last);
  }

  toString(): string {
    return this.text;
  }
}
