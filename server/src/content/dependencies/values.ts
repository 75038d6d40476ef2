/**
 * Refines the `members` and `column` tags (narrow-tags.ts) by column value, so that a list filtered by a value, or by
 * "not null", stays valid when non-matching rows are written. A "detail" is the suffix that refines such a tag. A
 * detail contains only a short hash of the value, so stored invalidations do not contain the value itself.
 */
import type { Table } from '../schema/tables';
import { normalizeKey, slice, type Status, WHOLE } from './narrow-tags';

const TEXT_TYPES = ['string', 'enumeration', 'email'];
const BOOLEANS: Record<string, string> = { true: '1', 1: '1', false: '0', 0: '0' };

const anyValue = (column: string): string => `has|${column}`;
const oddValue = (column: string): string => `odd|${column}`;

/** One string for all values that the database may treat as equal, or `undefined` if equality is not predictable. */
function normalize(type: string, value: unknown): string | undefined {
  if (TEXT_TYPES.includes(type)) return normalizeKey('text', value);
  if (type === 'integer') return normalizeKey('integer', value);
  const isBoolean = type === 'boolean' && (typeof value === 'boolean' || typeof value === 'number');
  return isBoolean ? BOOLEANS[String(value)] : undefined;
}

/** The detail for one value: 16 bits of FNV-1a. A hash collision only causes an unnecessary invalidation. */
function thisValue(column: string, text: string): string {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at += 1) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return `is|${column}|${((hash ^ (hash >>> 16)) & 0xffff).toString(36)}`;
}

const canEqual = (type: string): boolean => [...TEXT_TYPES, 'integer', 'boolean'].includes(type);

/** The details that a write invalidates for a row's value in a column. `value` is `undefined` if it is not known. */
export function detailsOfValue(table: Table, column: string, value: unknown): string[] {
  const type = table.filterable.get(column);
  if (!type || value === null) return [];
  if (!canEqual(type)) return [anyValue(column)];
  const text = normalize(type, value);
  return [anyValue(column), text === undefined ? oddValue(column) : thisValue(column, text)];
}

/**
 * The details on which a select depends if the column must equal one of `values`, or be non-null if `values` is empty.
 * `undefined` if writes to the column are not refined by value.
 */
export function detailsWanted(table: Table, column: string, values: readonly unknown[]): string[] | undefined {
  const type = table.filterable.get(column);
  if (!type) return undefined;
  const texts = values.map((value) => normalize(type, value));
  if (texts.length === 0 || !texts.every((text) => text !== undefined)) return [anyValue(column)];
  return [oddValue(column), ...texts.map((text) => thisValue(column, text))];
}

/**
 * Whether writes invalidate value-refined tags in this slice. To keep stored invalidations short, writes do so only for
 * the whole table and for the narrowest slice that contains the row.
 */
export function hasValuesIn(table: Table, status: Status, variant: string | undefined): boolean {
  return (
    slice(status, variant) === WHOLE ||
    ((status !== '*' || !table.draftAndPublish) && (variant !== undefined || !table.variant))
  );
}
