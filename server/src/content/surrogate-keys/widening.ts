import * as surrogate from './keys';

/** Each type among these tags, with its names that a wider one can replace. Those with the most come first. */
export function narrowNamesByType(tags: Iterable<string>): [type: string, names: string[]][] {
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

/** What purges every response that shows an entry of this type. */
export const wholeType = (type: string): string[] => [surrogate.allEntries(type), surrogate.anyPublished(type)];

/** Widens a purge, one type at a time, until it has at most `most` tags. It may be left with more. */
export function widenPurge(tags: Iterable<string>, most: number): Set<string> {
  const purged = new Set(tags);
  // Flags go first, since few responses carry one that names a document.
  const isOfFlags = ([type]: [string, string[]]): number => Number(type === surrogate.NO_TYPE);
  for (const [type, narrow] of narrowNamesByType(purged).sort((a, b) => isOfFlags(b) - isOfFlags(a))) {
    if (purged.size <= most) break;
    if (narrow.length <= wholeType(type).length) continue;
    for (const name of narrow) purged.delete(name);
    for (const name of wholeType(type)) purged.add(name);
  }
  return purged;
}
