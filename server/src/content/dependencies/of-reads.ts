/** The dependencies of a select: narrow tags (narrow-reads.ts) where possible, else its whole tables. */
import { unrefined, wholeTable } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import type { Catalog } from '../schema/catalog';
import type { Tables } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';
import type { Plan } from '../sql/plans';
import type { Query } from '../sql/statement';
import { is } from '../sql/tokens';
import { narrowRead } from './narrow-reads';
import type { Prequery } from './relation-filters';

export interface Narrowing {
  readonly narrowing: boolean;
  /** False in deferred mode, because deferred invalidations that an earlier release stored have no refined tags. */
  readonly refinesTags: boolean;
}

/** The names in a list that are neither a real table nor defined by the query itself. */
function unknownTablesIn(names: readonly string[], { defined }: Query, catalog: Catalog): string[] {
  return names.filter((name) => !catalog.tables.has(name) && !defined.has(name));
}

interface Read {
  /** `undefined` if the select's result rows were not observed, as with a stream. That rules out narrow tags. */
  readonly bindings: readonly unknown[] | undefined;
  readonly plan: Plan;
  readonly query: Query;
  readonly rows: readonly Row[];
  readonly prequery?: Prequery;
}

/** `undefined` if the result depends on something whose changes the plugin cannot see, like a view or SQL function. */
export function dependenciesOf(
  { bindings, plan, query, rows, prequery }: Read,
  catalog: Catalog,
  tables: Tables,
  { narrowing, refinesTags }: Narrowing,
): string[] | undefined {
  const isUnwatched = query.tables.some((name) => tables.named(name)?.role === 'housekeeping');
  if (!query.complete || query.impure.length > 0 || isUnwatched) return undefined;
  if (unknownTablesIn(query.tables, query, catalog).length > 0) return undefined;

  // The core store is always narrowed: the default locale shares that table with every plugin's settings.
  const narrows = narrowing || query.tables.every((name) => tables.named(name)?.uid === CORE_STORE);
  const shape = narrows && bindings ? plan.readShape(bindings) : undefined;
  const tags =
    (shape && bindings && narrowRead(shape, bindings, rows, tables, prequery)) ?? query.tables.map(wholeTable);
  return refinesTags ? tags : tags.map(unrefined);
}

/** Whether the select asked for drafts, or returned one. */
export function readsDrafts({ tokens, tables: names }: Query, rows: readonly Row[], tables: Tables): boolean {
  if (!names.some((name) => tables.named(name)?.draftAndPublish)) return false;
  const asksForDrafts = tokens.some(
    ({ text }, at) => text === 'published_at' && is(tokens[at + 1], 'is') && is(tokens[at + 2], 'null'),
  );
  return asksForDrafts || rows.some((row) => row.published_at === null);
}
