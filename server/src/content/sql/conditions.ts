/** Takes a condition apart at its `and` and `or`. */
import { Cursor, split } from './cursor';
import type { Token } from './tokens';

const DEEPEST_GROUP = 32;

/** The operands of a condition's `and`s. Each is true whenever the condition is, but the list may be incomplete. */
export function conjunctsOf(tokens: readonly Token[], depth = 0): (readonly Token[])[] {
  const cursor = new Cursor(tokens);
  const inside = cursor.group();
  if (depth > DEEPEST_GROUP) return [];
  if (inside && cursor.done) return conjunctsOf(inside, depth + 1);
  // Splitting at `and` would be wrong here: `or` and MySQL's `xor` and `||` have lower precedence, and an `and` inside
  // `case … end` is not in parentheses.
  if (['or', 'xor', '|', 'case'].some((word) => split(tokens, word).length > 1)) return [];

  const parts = split(tokens, 'and');
  if (parts.length <= 1) return parts;
  const endsBetween = (at: number): boolean => split(parts[at - 1] ?? [], 'between').length > 1;
  return parts.filter((_, at) => !endsBetween(at)).flatMap((part) => conjunctsOf(part, depth + 1));
}

/** Parses `= ?` or `in (?, …)` after a column, and returns the bindings' indexes. `undefined` for anything else. */
export function equatedBindings(cursor: Cursor): number[] | undefined {
  const list = cursor.take('=') ? [cursor.until()] : split((cursor.take('in') && cursor.group()) || [], ',');
  const values = list.flat();
  const isPlainList = cursor.done && values.length > 0 && values.length === list.length;
  return isPlainList && values.every(({ type }) => type === 'binding')
    ? values.map(({ bindingsBefore }) => bindingsBefore)
    : undefined;
}
