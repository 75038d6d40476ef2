/**
 * The parts of a table that a read can depend on and a write can fire. Both sides take their names from here.
 * Most are within a slice: a status and a variant (locale), each of which is `*` for a reader that does not say.
 */
import { partOf, partOfTable, unknownRows } from '../../core/tags/tags';
import type { Table } from '../schema/tables';

export type Status = 'published' | 'draft' | '*';

export const slice = (status: Status, variant = '*'): string => `${status}/${variant}`;
export const WHOLE = slice('*');

/** The rows whose key column has this value, before or after a write. */
export const keyed = (table: Table, within: string, column: string, value: string): string =>
  partOfTable(table.name, column === 'id' ? `id=${value}` : `${within}|${column}=${value}`);

/** A row was written whose value in this key column is not known, or is one that a collation may equate with others. */
export const uncertainKey = (table: Table, column: string): string => partOfTable(table.name, `odd|${column}`);

/** A row was inserted or deleted. */
export const members = (table: Table, within: string): string => partOfTable(table.name, `${within}|members`);

/** A row's value in this column was changed. */
export const column = (table: Table, within: string, name: string): string =>
  partOfTable(table.name, `${within}|column|${name}`);

/** Links were dropped with the row that this column pointed to. Their other end is not known. */
export const cascaded = (table: Table, name: string): string => partOfTable(table.name, `cascaded|${name}`);

/** Values in this order column changed. */
export const reordered = (table: Table, name: string): string => partOfTable(table.name, `reordered|${name}`);

const PLAIN_TEXT = /^[\x20-\x7b}~]{0,255}$/;
const INTEGER = /^(?:0|[1-9]\d{0,14})$/;

/** One text for all values that the database may find equal, or `undefined` where that depends on the collation. */
export function normalizeKey(type: 'integer' | 'text', value: unknown): string | undefined {
  if (type === 'text') {
    return typeof value === 'string' && PLAIN_TEXT.test(value) ? value.trim().toLowerCase() : undefined;
  }
  return (typeof value === 'string' || typeof value === 'number') && INTEGER.test(`${value}`) ? `${value}` : undefined;
}

/**
 * Merges parts into fewer, for CDNs, where every tag costs a purge. A response's tags and a write's tags are merged in
 * the same way, so if they had a tag in common before, they have one after. Only the status of entries is kept, so that a draft save leaves published responses alone.
 */
export function coarsen(tag: string): string {
  const { table, part = '' } = partOf(tag) ?? {};
  const [first = '', second = ''] = part.split('|');
  if (!table || first.startsWith('id=')) return tag;
  if (first === 'odd') return unknownRows(table);
  if (!first.includes('/')) return tag;

  const isLinkEnd = /^(?!document_id)\w+_id=/.test(second);
  return partOfTable(table, isLinkEnd ? second : `${first.slice(0, first.indexOf('/'))}|${second}`);
}
