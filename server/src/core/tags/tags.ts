/**
 * A tag is anything that a fragment can carry and a store can invalidate: a flag, a database dependency, or one of the
 * markers below. A flag cannot contain `|` and every other tag does, so they never collide.
 */
import { kindOf } from './flags';

/** On every fragment. */
export const EVERYTHING = 'all|';

/** On every fragment that has dependencies. Invalidated by a write that cannot be classified. */
export const ANY_TABLE = 'db|';

/** On every fragment with a dynamic flag of this kind. Invalidated when the changed elements are not known. */
export const anyOfKind = (kind: string): string => `kind|${kind}`;

/** Invalidated by every write to the table. */
export const wholeTable = (table: string): string => `db|${table}`;

/**
 * A dependency on less than a table, such as one row or column. A write that invalidates it also invalidates
 * `wholeTable`, so a fragment can always carry `wholeTable` instead.
 */
export const narrowTag = (table: string, selector: string): string => `db|${table}|${selector}`;

/** Invalidated by a write whose rows are not known. A fragment with a narrow tag of the table carries this tag too. */
export const unknownRows = (table: string): string => narrowTag(table, 'unknown');

const REFINED = '|~';

/**
 * A tag that only some of the writes which invalidate `tag` (a table's tag or a narrow tag) also invalidate. So a
 * fragment can always carry `tag` instead.
 */
export const refined = (tag: string, detail: string): string => tag + REFINED + detail;

export function unrefined(tag: string): string {
  const at = tag.startsWith(ANY_TABLE) ? tag.indexOf(REFINED) : -1;
  return at === -1 ? tag : tag.slice(0, at);
}

/** The `detail` that was passed to `refined`, or '' for a tag that is not refined. */
export const refinementOf = (tag: string): string => tag.slice(unrefined(tag).length + REFINED.length);

/** The tags to invalidate when any row of the table may have changed. */
export const anyRowOf = (table: string): string[] => [wholeTable(table), unknownRows(table)];

/** On the one fragment that is stored under this key. */
export const ownTag = (key: string): string => `key|${key}`;

export const isOwnTag = (tag: string): boolean => tag.startsWith('key|');

/** On every response for this path, whatever its query string. The router ignores case and a last slash. */
export const pathTag = (path: string): string => `path|${path.toLowerCase().replace(/\/$/, '')}`;

/** Added to every CDN purge that is not just about drafts. A response with too many tags carries this tag instead. */
export const ANY_CHANGE = 'any|';

/** Added, in place of `ANY_CHANGE`, to a CDN purge that is only about drafts. */
export const ANY_DRAFT = 'any|draft';

const MENTION = 'mention|';

/** A "mention" passes a flag to purgers in plain text. It purges nothing: other tags purge the flag's responses. */
export const mentionOf = (flag: string): string => MENTION + flag;

export const mentionedIn = (tag: string): string | undefined =>
  tag.startsWith(MENTION) ? tag.slice(MENTION.length) : undefined;

/** Purged to test a CDN's credentials. No response carries it. */
export const TEST_TAG = 'test|';

const DEFERRED = 'deferred|';

/**
 * In deferred mode, a response carries this in place of `tag`, so that a refresh invalidates it and an edit does not.
 */
export const deferredTag = (tag: string): string => DEFERRED + tag;

export const undeferred = (tag: string): string => (tag.startsWith(DEFERRED) ? tag.slice(DEFERRED.length) : tag);

/** Whether the tag is one that edits invalidate: a flag or a dependency. Permission changes are never deferred. */
export function isDeferrable(tag: string): boolean {
  const isAboutPermissions = ['up_permissions', 'up_roles'].some((table) => tableOf(tag)?.startsWith(table));
  return (isFlag(tag) || tag.startsWith(ANY_TABLE) || tag.startsWith(anyOfKind(''))) && !isAboutPermissions;
}

export const isFlag = (tag: string): boolean => !tag.includes('|');

export function tableOf(tag: string): string | undefined {
  return tag.startsWith(ANY_TABLE) ? tag.split('|', 2)[1] || undefined : undefined;
}

/** The two arguments that were passed to `narrowTag`, or `undefined` for any other tag. */
export function parseNarrowTag(tag: string): { table: string; selector: string } | undefined {
  const table = tableOf(tag);
  const selector = table && tag.slice(narrowTag(table, '').length);
  return table && selector ? { table, selector } : undefined;
}

/** The tags that a fragment carries for these flags. */
export function tagsOfFlags(flags: readonly string[]): string[] {
  return flags.flatMap((flag) => {
    const kind = kindOf(flag);
    return kind ? [flag, anyOfKind(kind)] : [flag];
  });
}

/** Shortens a fragment's tags by replacing narrow tags with their table's. No invalidation is missed by that. */
export function widenToTables(tags: Iterable<string>): Set<string> {
  const widened = new Set<string>();
  for (const tag of tags) {
    const table = tableOf(tag);
    widened.add(table ? wholeTable(table) : tag);
  }
  return widened;
}

/** Shortens an invalidation's tags. The result invalidates at least the same fragments. */
export function widenInvalidated(tags: Iterable<string>): Set<string> {
  const wider = (tag: string): string[] => {
    const table = tableOf(tag);
    const kind = isFlag(tag) ? kindOf(tag) : undefined;
    if (table) return anyRowOf(table);
    return [kind ? anyOfKind(kind) : tag];
  };
  return new Set([...tags].flatMap(wider));
}
