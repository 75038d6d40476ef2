/**
 * A tag is whatever a store stamps: a flag, a dependency, or one of the markers below.
 * A flag cannot contain `|` and every other tag does, so they never collide.
 */
import { kindOf } from './flags';

/** On every fragment. */
export const EVERYTHING = 'all|';

/** On every fragment that has dependencies. Fired by a write that cannot be classified. */
export const ANY_TABLE = 'db|';

/** On every fragment with a dynamic flag of this kind. Fired when the changed elements are not known. */
export const anyOfKind = (kind: string): string => `kind|${kind}`;

/** Fired by every write to the table. */
export const wholeTable = (table: string): string => `db|${table}`;

/** A part of a table. Whatever fires it also fires `wholeTable`, so that is always a safe stand-in. */
export const narrowTag = (table: string, part: string): string => `db|${table}|${part}`;

/** Fired by a write whose rows are not known. Whoever depends on a part of the table depends on this too. */
export const unknownRows = (table: string): string => narrowTag(table, 'unknown');

const REFINED = '|~';

/** A share of the writes that fire `tag`, which is a table or a part of one. So `tag` is always a safe stand-in. */
export const refined = (tag: string, detail: string): string => tag + REFINED + detail;

export function unrefined(tag: string): string {
  const at = tag.startsWith(ANY_TABLE) ? tag.indexOf(REFINED) : -1;
  return at === -1 ? tag : tag.slice(0, at);
}

/** The detail that `refined` was given, or nothing. */
export const refinementOf = (tag: string): string => tag.slice(unrefined(tag).length + REFINED.length);

/** What to fire when any row of the table may have changed. */
export const anyRowOf = (table: string): string[] => [wholeTable(table), unknownRows(table)];

/** On the one fragment that is stored under this key. */
export const ownTag = (key: string): string => `key|${key}`;

export const isOwnTag = (tag: string): boolean => tag.startsWith('key|');

/** On every response for this path, whatever its query string. The router ignores case and a last slash. */
export const pathTag = (path: string): string => `path|${path.toLowerCase().replace(/\/$/, '')}`;

/** In every CDN purge that is not just about drafts. A response that has too many tags carries this in their place. */
export const ANY_CHANGE = 'any|';

/** In every other CDN purge. */
export const ANY_DRAFT = 'any|draft';

const MENTION = 'mention|';

/** A flag that a purger is told of in plain text, and whose responses other tags purge. */
export const mentionOf = (flag: string): string => MENTION + flag;

export const mentionedIn = (tag: string): string | undefined =>
  tag.startsWith(MENTION) ? tag.slice(MENTION.length) : undefined;

/** Purged to test a CDN's credentials. No response carries it. */
export const TEST_TAG = 'test|';

const DEFERRED = 'deferred|';

/** What a response carries in deferred mode, in place of a tag that edits fire. */
export const deferredTag = (tag: string): string => DEFERRED + tag;

export const undeferred = (tag: string): string => (tag.startsWith(DEFERRED) ? tag.slice(DEFERRED.length) : tag);

/** Edits fire flags and dependencies. A change to who may read is never deferred. */
export function isDeferrable(tag: string): boolean {
  const isAboutPermissions = ['up_permissions', 'up_roles'].some((table) => tableOf(tag)?.startsWith(table));
  return (isFlag(tag) || tag.startsWith(ANY_TABLE) || tag.startsWith(anyOfKind(''))) && !isAboutPermissions;
}

export const isFlag = (tag: string): boolean => !tag.includes('|');

export function tableOf(tag: string): string | undefined {
  return tag.startsWith(ANY_TABLE) ? tag.split('|', 2)[1] || undefined : undefined;
}

/** The table and the part that `partOfTable` was given, or `undefined` for any other tag. */
export function parseNarrowTag(tag: string): { table: string; selector: string } | undefined {
  const table = tableOf(tag);
  const part = table && tag.slice(narrowTag(table, '').length);
  return table && part ? { table, selector: part } : undefined;
}

/** The tags that a fragment carries for these flags. */
export function tagsOfFlags(flags: readonly string[]): string[] {
  return flags.flatMap((flag) => {
    const kind = kindOf(flag);
    return kind ? [flag, anyOfKind(kind)] : [flag];
  });
}

/** Fewer tags for a fragment to carry, which fire at least whenever the given ones do. */
export function widenToTables(tags: Iterable<string>): Set<string> {
  const widened = new Set<string>();
  for (const tag of tags) {
    const table = tableOf(tag);
    widened.add(table ? wholeTable(table) : tag);
  }
  return widened;
}

/** Fewer tags to fire, which end at least the fragments that the given ones do. */
export function widenInvalidated(tags: Iterable<string>): Set<string> {
  const wider = (tag: string): string[] => {
    const table = tableOf(tag);
    const kind = isFlag(tag) ? kindOf(tag) : undefined;
    if (table) return anyRowOf(table);
    return [kind ? anyOfKind(kind) : tag];
  };
  return new Set([...tags].flatMap(wider));
}
