/**
 * The narrow tags: dependencies on less than a whole table. Reads and writes both build their tags here, so they match.
 * Most tags are scoped to a slice (`within`): the rows with one status and one variant. The variant is the locale, or
 * for a media link the owner's type. Status or variant is `*` for a select that does not filter by it.
 */
import { narrowTag, refined, wholeTable } from '../../core/tags/tags';
import type { LinkEnd, LinkTable, Table } from '../schema/tables';

export type Status = 'published' | 'draft' | '*';

export const slice = (status: Status, variant = '*'): string => `${status}/${variant}`;
export const WHOLE = slice('*');

/** The rows whose key column has this value, before or after a write. */
export const keyed = (table: Table, within: string, column: string, value: string): string =>
  narrowTag(table.name, column === 'id' ? `id=${value}` : `${within}|${column}=${value}`);

/** A row was written whose value in this key column is not known, or is one that a collation may equate with others. */
export const uncertainKey = (table: Table, column: string): string => narrowTag(table.name, `odd|${column}`);

/** The tags of a select that can only match rows with one of these values in the key column `name`. */
export const byKey = (table: Table, within: string, name: string, values: readonly string[]): string[] => [
  uncertainKey(table, name),
  ...values.map((value) => keyed(table, within, name, value)),
];

/** A row was inserted or deleted. */
export const members = (table: Table, within: string): string => narrowTag(table.name, `${within}|members`);

/** A row's value in this column was changed. */
export const column = (table: Table, within: string, name: string): string =>
  narrowTag(table.name, `${within}|column|${name}`);

/** Links were deleted by cascade from the row that this column pointed to. The links' other ends are not known. */
export const cascaded = (table: Table, name: string): string => narrowTag(table.name, `cascaded|${name}`);

/** Values in this order column changed. */
export const reordered = (table: Table, name: string): string => narrowTag(table.name, `reordered|${name}`);

/** This column of the row with this id was changed. Inserting or deleting the row counts as a change of `id` alone. */
export const cell = (table: Table, id: string, name: string): string => refined(keyed(table, WHOLE, 'id', id), name);

/** A row was deleted. */
export const deletions = (table: Table, within: string): string => refined(members(table, within), 'deleted');

/** Like `cascaded`, but only if the deleted row is not known to have been a draft. */
export const publishedCascade = (table: Table, name: string): string => refined(cascaded(table, name), 'published');

/** A row was published or unpublished in place. */
export const statusChange = (table: Table, within: string): string =>
  refined(column(table, within, 'published_at'), 'null');

/** A link was written, and the row at this end of the link is not known to be a draft. */
export const publishedLink = (table: Table, end: LinkEnd): string => refined(wholeTable(table.name), end.column);

/** Like `publishedLink`, but only if the link was deleted or moved. */
export const removedLink = (table: Table, end: LinkEnd): string =>
  refined(wholeTable(table.name), `${end.column}|removed`);

/** A row was inserted, and its transaction inserted no link in `links` that points to the row at this end. */
export const unlinked = (table: Table, within: string, links: LinkTable, end: LinkEnd): string =>
  refined(members(table, within), `unlinked|${links.name}.${end.column}`);

const PLAIN_TEXT = /^[\x20-\x7b}~]{0,255}$/;
const INTEGER = /^(?:0|[1-9]\d{0,14})$/;

/** One string for all values that the database may treat as equal, or `undefined` if equality is not predictable. */
export function normalizeKey(type: 'integer' | 'text', value: unknown): string | undefined {
  if (type === 'text') {
    return typeof value === 'string' && PLAIN_TEXT.test(value) ? value.trim().toLowerCase() : undefined;
  }
  return (typeof value === 'string' || typeof value === 'number') && INTEGER.test(`${value}`) ? `${value}` : undefined;
}

export function normalizeKeys(type: 'integer' | 'text', values: readonly unknown[]): string[] | undefined {
  const normalized = values.map((value) => normalizeKey(type, value));
  return normalized.every((value) => value !== undefined) ? normalized : undefined;
}
