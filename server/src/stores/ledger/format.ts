/** A stamp's tags in the `data` column: a JSON array in ASCII, which every character set keeps. */
import { z } from 'zod';

import { EVERYTHING, tableOf, unknownRows, widenInvalidated } from '../../core/tags/tags';

export const FORMAT_VERSION = 1;

/** The most bytes in a stamp. Keeps the table bounded, and a statement well under MySQL's packet limit. */
const LONGEST = 256 * 1024;

/** Prefix of an extra tag that identifies the writer's content model, in stamps that have table tags. */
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

/** A writer with another content model makes other narrow tags, so its stamp counts for every row of its tables. */
function completed(tags: string[], schemaId: string | undefined): string[] {
  if (schemaId && tags.includes(SCHEMA + schemaId)) return tags.filter((tag) => tag !== SCHEMA + schemaId);
  return [...new Set([...tags, ...tags.flatMap((tag) => tableOf(tag) ?? []).map(unknownRows)])];
}

/** A stamp that is damaged or of another version has unknown tags, so it invalidates everything. */
export function decodeTags(version: unknown, data: unknown, schemaId: string | undefined): string[] {
  try {
    return Number(version) === FORMAT_VERSION
      ? completed(Tags.parse(JSON.parse(String(data))), schemaId)
      : [EVERYTHING];
  } catch {
    return [EVERYTHING];
  }
}
