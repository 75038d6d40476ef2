/**
 * Turns the tests in a select's filter into narrow tags, so that a write to a row that fails the filter does not
 * invalidate the select's result.
 */
import { refined } from '../../core/tags/tags';
import type { Table } from '../schema/tables';
import type { Test } from '../sql/filter';
import * as narrow from './narrow-tags';
import { detailsWanted } from './values';

/** A test in a filter, with the tags that are invalidated when a row that passes the test is inserted or deleted. */
export interface Predicate {
  /** One of `RANKS`. A lower rank means that fewer writes invalidate `tags`, so that predicate is preferred. */
  readonly rank: number;
  readonly tags: readonly string[];
  /** Set for a test of a non-key column. The `details` (values.ts) also refine the tag for updates of that column. */
  readonly values?: { readonly column: string; readonly details: readonly string[] };
}

export const RANKS = { relation: 0, key: 1, value: 2, noRelation: 3, anyValue: 4 } as const;

/**
 * The predicate for a test of one of the table's own columns, or `undefined` if no tag fits the test. `hasValues` says
 * whether writes invalidate value-refined tags in the slice `within`.
 */
export function predicateOfColumn(
  test: Test,
  table: Table,
  within: string,
  hasValues: boolean,
  bindings: readonly unknown[],
): Predicate | undefined {
  const { kind, column } = test;
  const values = test.bindings.map((index) => bindings[index]);
  const keyType = table.keys.get(column);
  const keys = kind === 'equals' && keyType ? narrow.normalizeKeys(keyType, values) : undefined;
  if (keys) return { rank: RANKS.key, tags: narrow.byKey(table, within, column, keys) };

  const details = kind !== 'absent' && hasValues ? detailsWanted(table, column, values) : undefined;
  if (!details) return undefined;
  const tags = details.map((detail) => refined(narrow.members(table, within), detail));
  return { rank: kind === 'equals' ? RANKS.value : RANKS.anyValue, tags, values: { column, details } };
}

/**
 * The tags for updates of `column`. If every predicate tests this column, an update matters only when the old or the
 * new value passes a predicate, so the tags are refined by value.
 */
export function changesThrough(
  predicates: readonly Predicate[] | undefined,
  table: Table,
  within: string,
  column: string,
): string[] {
  const columnTag = narrow.column(table, within, column);
  if (!predicates?.every(({ values }) => values?.column === column)) return [columnTag];
  return predicates.flatMap(({ values }) => values?.details.map((detail) => refined(columnTag, detail)) ?? []);
}
