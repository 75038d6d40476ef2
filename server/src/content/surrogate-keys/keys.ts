/**
 * What the edge calls content. The store's tags are rows and columns, of which a page has too many for a CDN. A name is
 * what an editor would say: this entry with all that it holds, whatever has this slug, the lists of this type.
 * An entry is one row of a type, so one document in one status and locale. Drafts have one name for each type.
 */
const PREFIX = 'entries|';
const DOCUMENT = 'document=';
const BACKLINKS = 'backlinks|';

/** Stands in for the type where a flag names a document and does not say of which type it is. */
export const NO_TYPE = '';

const nameOf = (type: string, what: string): string => `${PREFIX}${type}|${what}`;

/** Fired with every name of the type that is not about drafts, so a response may carry it in their place. */
export const anyPublished = (type: string): string => nameOf(type, 'published');

export const anyDraft = (type: string): string => nameOf(type, 'drafts');

/** Carried with every name of the type, so a purge may send it and `anyPublished` in their place. */
export const allEntries = (type: string): string => nameOf(type, 'all');

/** The entry's fields, components, and links to media and other entries. */
export const entry = (type: string, id: string): string => nameOf(type, `id=${id}`);

/** A document in any locale. */
export const document = (type: string, documentId: string): string => nameOf(type, DOCUMENT + documentId);

/** The entries that have this value, or had it. */
export const lookup = (type: string, locale: string, value: string): string => nameOf(type, `${locale}|${value}`);

/** An entry came or went. */
export const list = (type: string, locale: string): string => nameOf(type, `${locale}|list`);

/** An entry was changed in place, so it may have moved in a list. */
export const edits = (type: string): string => nameOf(type, 'edits');

/** The entries that point to one other entry through a two-way relation. */
export const backlinks = (type: string, links: string, id: string): string =>
  nameOf(type, `${BACKLINKS}${links}|${id}`);

/** `undefined` for a tag that is no name. */
export const typeOf = (tag: string): string | undefined => (tag.startsWith(PREFIX) ? tag.split('|', 2)[1] : undefined);

export const isAnyDraft = (tag: string): boolean => tag === anyDraft(typeOf(tag) ?? NO_TYPE);

export const isBacklinks = (tag: string): boolean => tag.startsWith(nameOf(typeOf(tag) ?? NO_TYPE, BACKLINKS));

/** A document's flags and its lookups are one tag at the edge, which saves one in each purge. */
export function canonical(tag: string): string {
  const start = document(typeOf(tag) ?? NO_TYPE, '');
  return tag.startsWith(start) ? document(NO_TYPE, tag.slice(start.length)) : tag;
}
