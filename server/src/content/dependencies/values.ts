/**
 * Refines `members` and `column` by the values that a row had, so that a list which asks for a value, or for any value,
 * outlives writes to rows without it. A stamp holds only a short hash of a value.
 */
import type { Table } from '../schema/tables';
import { normalizeKey, slice, type Status, WHOLE } from './narrow-tags';

const TEXT_TYPES = ['string', 'enumeration', 'email'];
const BOOLEANS: Record<string, string> = { true: '1', 1: '1', false: '0', 0: '0' };

const anyValue = (column: string): string => `has|${column}`;
const oddValue = (column: string): string => `odd|${column}`;

/** One text for all values that the database may find equal, or `undefined` if there is none. */
function normalize(type: string, value: unknown): string | undefined {
  if (TEXT_TYPES.includes(type)) return normalizeKey('text', value);
  if (type === 'integer') return normalizeKey('integer', value);
  const isBoolean = type === 'boolean' && (typeof value === 'boolean' || typeof value === 'number');
  return isBoolean ? BOOLEANS[String(value)] : undefined;
}

/** Sixteen bits of FNV-1a. Two values with one hash only end each other's lists too. */
function thisValue(column: string, text: string): string {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at += 1) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return `is|${column}|${((hash ^ (hash >>> 16)) & 0xffff).toString(36)}`;
}

const canEqual = (type: string): boolean => [...TEXT_TYPES, 'integer', 'boolean'].includes(type);

/** What a written row fires for its value in a column, which is `undefined` if it is not known. */
export function detailsOfValue(table: Table, column: string, value: unknown): string[] {
  const type = table.filterable.get(column);
  if (!type || value === null) return [];
  if (!canEqual(type)) return [anyValue(column)];
  const text = normalize(type, value);
  return [anyValue(column), text === undefined ? oddValue(column) : thisValue(column, text)];
}

/** What a select depends on that wants one of `values` in a column, or without them any value. */
export function detailsWanted(table: Table, column: string, values: readonly unknown[]): string[] | undefined {
  const type = table.filterable.get(column);
  if (!type) return undefined;
  const texts = values.map((value) => normalize(type, value));
  if (texts.length === 0 || !texts.every((text) => text !== undefined)) return [anyValue(column)];
  return [oddValue(column), ...texts.map((text) => thisValue(column, text))];
}

/** To keep stamps short, values are fired only for the whole table and for the narrowest slice that a row is in. */
export function hasValuesIn(table: Table, status: Status, variant: string | undefined): boolean {
  return (
    slice(status, variant) === WHOLE ||
    ((status !== '*' || !table.draftAndPublish) && (variant !== undefined || !table.variant))
  );
}
