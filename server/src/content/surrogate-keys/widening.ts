import * as surrogate from './keys';

/** Groups the surrogate keys that a type-wide key can replace by their type. The type with the most comes first. */
export function narrowKeysByType(tags: Iterable<string>): [type: string, keys: string[]][] {
  const byType = new Map<string, string[]>();
  for (const tag of tags) {
    const type = surrogate.typeOf(tag);
    if (type === undefined) continue;
    const narrow = byType.get(type) ?? [];
    byType.set(type, narrow);
    if (![surrogate.anyPublished, surrogate.anyDraft, surrogate.allEntries].some((wide) => wide(type) === tag))
      narrow.push(tag);
  }
  return [...byType].sort(([, a], [, b]) => b.length - a.length);
}

/** The surrogate keys that purge every response that shows an entry of this type. */
export const wholeType = (type: string): string[] => [surrogate.allEntries(type), surrogate.anyPublished(type)];

/** Replaces keys by type-wide keys, one type at a time, until at most `most` are left or no type can shrink further. */
export function widenPurge(tags: Iterable<string>, most: number): Set<string> {
  const purged = new Set(tags);
  // Widen the keys of document flags first, since few responses carry such a flag.
  const isOfFlags = ([type]: [string, string[]]): number => Number(type === surrogate.NO_TYPE);
  for (const [type, narrow] of narrowKeysByType(purged).sort((a, b) => isOfFlags(b) - isOfFlags(a))) {
    if (purged.size <= most) break;
    if (narrow.length <= wholeType(type).length) continue;
    for (const key of narrow) purged.delete(key);
    for (const key of wholeType(type)) purged.add(key);
  }
  return purged;
}
