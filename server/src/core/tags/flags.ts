import { InputError, quote } from '../support/errors';
import { LIMITS } from '../support/limits';

export type Flags = string | readonly string[];

const LONGEST_LIST = LIMITS.flagsPerCall * (LIMITS.flagLength + 2);
const SEPARATORS = /[,|; ]/;
const UNPRINTABLE = /[\p{Cc}\p{Cs}]/u;
/** What a template literal makes of a missing id. */
const MISSING_IDS = new Set(['', 'undefined', 'null', 'nan', '[object']);

/** One spelling for every letter case and Unicode form of a text. */
export function fold(text: string): string {
  // The round trip through upper case joins ß, ẞ and ss.
  return text.normalize('NFKC').toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ').normalize('NFKC');
}

/** Splits, folds and checks flags. The result has no duplicates and keeps their order. */
export function parseFlags(input: unknown): string[] {
  const list: unknown[] = Array.isArray(input) ? input : [input];
  const wrong = list.findIndex((item) => typeof item !== 'string');
  if (wrong !== -1) {
    throw new InputError(`Flags must be a string or an array of strings, but got ${quote(list[wrong])}.`);
  }

  const text = list.join(',');
  if (text.length > LONGEST_LIST) {
    throw new InputError(
      `The flags are too long: one call takes ${LIMITS.flagsPerCall} flags of ${LIMITS.flagLength} characters.`,
    );
  }

  const joined = fold(text)
    .replace(/[\s\u0085]+/g, ' ')
    .replace(/ ?: ?/g, ':');
  const flags = [...new Set(joined.split(SEPARATORS).filter(Boolean))];
  if (flags.length > LIMITS.flagsPerCall) {
    throw new InputError(`Too many flags: got ${flags.length}, and one call takes ${LIMITS.flagsPerCall}.`);
  }
  flags.forEach(check);
  return flags;
}

function check(flag: string): void {
  if (flag.length > LIMITS.flagLength) {
    throw new InputError(`The flag ${quote(flag)} is longer than ${LIMITS.flagLength} characters.`);
  }
  if (UNPRINTABLE.test(flag)) throw new InputError(`The flag ${quote(flag)} contains a control character.`);

  const colon = flag.indexOf(':');
  if (colon === 0) throw new InputError(`The flag ${quote(flag)} has no name before its colon.`);
  if (colon > 0 && MISSING_IDS.has(flag.slice(colon + 1))) {
    throw new InputError(`The flag ${quote(flag)} has no id after its colon. Is the value behind it missing?`);
  }
}

/** The kind of a dynamic flag: `entry` for `entry:5`. `undefined` for other flags, including `element:<uid>`. */
export function kindOf(flag: string): string | undefined {
  const colon = flag.indexOf(':');
  return colon > 0 && !flag.includes('::') ? flag.slice(0, colon) : undefined;
}
