/** A stamp's tags in the `data` column: a JSON array in ASCII, which every character set keeps. */
import { z } from 'zod';

import { EVERYTHING, tableOf, unknownRows, widenFired } from '../../core/tags/tags';

export const FORMAT_VERSION = 1;

/** Keeps the table bounded, and a statement well under MySQL's packet limit. */
const LONGEST = 256 * 1024;

/** In a stamp with dependencies, it says that the writer fires refined parts too. Earlier releases pass over it. */
const HAS_REFINED_PARTS = 'refined|';

const Tags = z.array(z.string());

const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
const toText = (tags: Iterable<string>): string => JSON.stringify([...tags]).replace(/[^ -~]/g, escape);

/** A list that is too long is widened to tables and kinds, and failing that to everything. */
export function encodeTags(tags: readonly string[]): string {
  const exact = toText(tags.some(tableOf) ? [...tags, HAS_REFINED_PARTS] : tags);
  const text = exact.length <= LONGEST ? exact : toText(widenFired(tags));
  return text.length <= LONGEST ? text : toText([EVERYTHING]);
}

/** Which refined parts an earlier release would have fired is not known, so it counts as having written any row. */
function completed(tags: string[]): string[] {
  if (tags.includes(HAS_REFINED_PARTS)) return tags.filter((tag) => tag !== HAS_REFINED_PARTS);
  return [...new Set([...tags, ...tags.flatMap((tag) => tableOf(tag) ?? []).map(unknownRows)])];
}

/** What a stamp of another version or a damaged one ends is not known, so it ends everything. */
export function decodeTags(version: unknown, data: unknown): string[] {
  try {
    return Number(version) === FORMAT_VERSION ? completed(Tags.parse(JSON.parse(String(data)))) : [EVERYTHING];
  } catch {
    return [EVERYTHING];
  }
}
