/**
 * The parts of a table that a read can depend on and a write can fire. Both sides take their names from here.
 * Most are within a slice: a status and a variant (locale), each of which is `*` for a reader that does not say.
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

/** What a select depends on that only rows with these values in a key column can reach. */
export const byKey = (table: Table, within: string, name: string, values: readonly string[]): string[] => [
  uncertainKey(table, name),
  ...values.map((value) => keyed(table, within, name, value)),
];

/** A row was inserted or deleted. */
export const members = (table: Table, within: string): string => narrowTag(table.name, `${within}|members`);

/** A row's value in this column was changed. */
export const column = (table: Table, within: string, name: string): string =>
  narrowTag(table.name, `${within}|column|${name}`);

/** Links were dropped with the row that this column pointed to. Their other end is not known. */
export const cascaded = (table: Table, name: string): string => narrowTag(table.name, `cascaded|${name}`);

/** Values in this order column changed. */
export const reordered = (table: Table, name: string): string => narrowTag(table.name, `reordered|${name}`);

/** This column of the row with this id was changed. Inserting or deleting the row counts as a change of `id` alone. */
export const cell = (table: Table, id: string, name: string): string => refined(keyed(table, WHOLE, 'id', id), name);

/** A row was deleted. */
export const deletions = (table: Table, within: string): string => refined(members(table, within), 'deleted');

/** As `cascaded`, where the row is not known to have been a draft. */
export const publishedCascade = (table: Table, name: string): string => refined(cascaded(table, name), 'published');

/** A row was published or unpublished in place. */
export const statusChange = (table: Table, within: string): string =>
  refined(column(table, within, 'published_at'), 'null');

/** A link was written whose row at this end is not known to be a draft. */
export const publishedLink = (table: Table, end: LinkEnd): string => refined(wholeTable(table.name), end.column);

/** The same, where the link was deleted or moved. */
export const removedLink = (table: Table, end: LinkEnd): string =>
  refined(wholeTable(table.name), `${end.column}|removed`);

/** A row was inserted, and its transaction did not put it at this end of any of these links. */
export const unlinked = (table: Table, within: string, links: LinkTable, end: LinkEnd): string =>
  refined(members(table, within), `unlinked|${links.name}.${end.column}`);

const PLAIN_TEXT = /^[\x20-\x7b}~]{0,255}$/;
const INTEGER = /^(?:0|[1-9]\d{0,14})$/;

/** One text for all values that the database may find equal, or `undefined` where that depends on the collation. */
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
