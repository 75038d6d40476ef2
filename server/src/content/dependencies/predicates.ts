/** What a select's filter says of the rows that can enter or leave its result, so that writes to others pass it by. */
import { refined } from '../../core/tags/tags';
import type { Table } from '../schema/tables';
import type { Test } from '../sql/filter';
import * as narrow from './narrow-tags';
import { detailsWanted } from './values';

/** A test that rows must pass, with the parts that fire when such a row is inserted or deleted. */
export interface Predicate {
  /** The lower, the fewer writes fire it. */
  readonly rank: number;
  readonly tags: readonly string[];
  /** Set if it is a test of values, by which changes to that column are told apart too. */
  readonly values?: { readonly column: string; readonly details: readonly string[] };
}

export const RANKS = { relation: 0, key: 1, value: 2, noRelation: 3, anyValue: 4 } as const;

/** For a test of the table's own column. `hasValues` is whether writers fire values in this slice. */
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

/** The parts for a change to this column. If every gate is on it, only a row that passes one before or after matters. */
export function changesThrough(
  predicates: readonly Predicate[] | undefined,
  table: Table,
  within: string,
  column: string,
): string[] {
  const part = narrow.column(table, within, column);
  if (!predicates?.every(({ values }) => values?.column === column)) return [part];
  return predicates.flatMap(({ values }) => values?.details.map((detail) => refined(part, detail)) ?? []);
}
