/**
 * Finds likely typos in flags. An unused flag may only be waiting for its first request, so it counts as a typo only if
 * it closely resembles a flag that is in use.
 */
import type { FlagDoubt } from '../contracts';

const SHORTEST = 3;

/**
 * Whether one letter is missing, added or replaced, or two neighbours are swapped. A difference in a digit is no typo,
 * since such flags are usually numbered on purpose.
 */
function isOneTypoApart(a: string, b: string): boolean {
  const shorter = Math.min(a.length, b.length);
  if (a === b || shorter < SHORTEST || Math.abs(a.length - b.length) > 1) return false;
  let [start, end] = [0, 0];
  while (start < shorter && a[start] === b[start]) start += 1;
  while (start + end < shorter && a.at(-1 - end) === b.at(-1 - end)) end += 1;
  const [inA, inB] = [a.slice(start, a.length - end), b.slice(start, b.length - end)];
  if (/\d/.test(inA + inB)) return false;
  return Math.max(inA.length, inB.length) === 1 || (inA.length === 2 && inB === [...inA].reverse().join(''));
}

export const nearMatchOf = (flag: string, known: Iterable<string>): string | undefined =>
  [...known].find((other) => isOneTypoApart(flag, other));

/** The flags that are not in `known`, each with the known flag that it seems to misspell, if any. */
export function doubtsAbout(flags: readonly string[], known: ReadonlySet<string>): FlagDoubt[] {
  return flags.filter((flag) => !known.has(flag)).map((flag) => ({ flag, nearMatch: nearMatchOf(flag, known) }));
}
