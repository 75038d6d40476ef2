/** A stamp's tags in the `data` column: a JSON array in ASCII, which every character set keeps. */
import { z } from 'zod';

import { EVERYTHING, tableOf, unknownRows, widenInvalidated } from '../../core/tags/tags';

export const FORMAT_VERSION = 1;

/** Keeps the table bounded, and a statement well under MySQL's packet limit. */
const LONGEST = 256 * 1024;

/** In a stamp with dependencies, it names the writer's content model. Earlier releases pass over it. */
const SCHEMA = 'schema|';

const Tags = z.array(z.string());

const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
const toText = (tags: Iterable<string>): string => JSON.stringify([...tags]).replace(/[^ -~]/g, escape);

/** A list that is too long is widened to tables and kinds, and failing that to everything. */
export function encodeTags(tags: readonly string[], schemaId: string | undefined): string {
  const exact = toText(schemaId && tags.some(tableOf) ? [...tags, SCHEMA + schemaId] : tags);
  const text = exact.length <= LONGEST ? exact : toText(widenInvalidated(tags));
  return text.length <= LONGEST ? text : toText([EVERYTHING]);
}

/** A writer with another content model divides its tables into other parts, so it counts as having written any row. */
function completed(tags: string[], schemaId: string | undefined): string[] {
  if (schemaId && tags.includes(SCHEMA + schemaId)) return tags.filter((tag) => tag !== SCHEMA + schemaId);
  return [...new Set([...tags, ...tags.flatMap((tag) => tableOf(tag) ?? []).map(unknownRows)])];
}

/** What a stamp of another version or a damaged one ends is not known, so it ends everything. */
export function decodeTags(version: unknown, data: unknown, schemaId: string | undefined): string[] {
  try {
    return Number(version) === FORMAT_VERSION
      ? completed(Tags.parse(JSON.parse(String(data))), schemaId)
      : [EVERYTHING];
  } catch {
    return [EVERYTHING];
  }
}
