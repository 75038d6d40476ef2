/**
 * The surrogate keys: the tags that a CDN gets. A page depends on too many rows and columns to send a tag for each, so
 * a surrogate key stands for a larger unit: an entry with its components, whatever has a given slug, a type's lists.
 * An entry is one row of a type, so one document in one status and locale. All drafts of a type share a single key.
 */
const PREFIX = 'entries|';
const DOCUMENT = 'document=';
const BACKLINKS = 'backlinks|';

/** Used as the type for a flag that gives a documentId, since such a flag need not identify the document's type. */
export const NO_TYPE = '';

const keyOf = (type: string, what: string): string => `${PREFIX}${type}|${what}`;

/** Purged along with any of the type's keys for published entries, so a response may carry this key in their place. */
export const anyPublished = (type: string): string => keyOf(type, 'published');

export const anyDraft = (type: string): string => keyOf(type, 'drafts');

/** On every response that has a key of the type, so a purge may replace the type's keys by this and `anyPublished`. */
export const allEntries = (type: string): string => keyOf(type, 'all');

/** The entry's fields, components, and links to media and other entries. */
export const entry = (type: string, id: string): string => keyOf(type, `id=${id}`);

/** A document in any locale. */
export const document = (type: string, documentId: string): string => keyOf(type, DOCUMENT + documentId);

/** The entries that have this value, or had it. */
export const lookup = (type: string, locale: string, value: string): string => keyOf(type, `${locale}|${value}`);

/** An entry was added to or removed from the type's published entries in this locale. */
export const list = (type: string, locale: string): string => keyOf(type, `${locale}|list`);

/** An entry was changed in place, so it may have moved in a list. */
export const edits = (type: string): string => keyOf(type, 'edits');

/** The entries that point to one other entry through a two-way relation. */
export const backlinks = (type: string, links: string, id: string): string => keyOf(type, `${BACKLINKS}${links}|${id}`);

/** The type in a key that this file built, or `undefined` for any other tag. */
export const typeOf = (tag: string): string | undefined => (tag.startsWith(PREFIX) ? tag.split('|', 2)[1] : undefined);

export const isAnyDraft = (tag: string): boolean => tag === anyDraft(typeOf(tag) ?? NO_TYPE);

export const isBacklinks = (tag: string): boolean => tag.startsWith(keyOf(typeOf(tag) ?? NO_TYPE, BACKLINKS));

/** Drops the type from a `document` key. A document's flags and lookups then share a key, saving one per purge. */
export function canonical(tag: string): string {
  const start = document(typeOf(tag) ?? NO_TYPE, '');
  return tag.startsWith(start) ? document(NO_TYPE, tag.slice(start.length)) : tag;
}
