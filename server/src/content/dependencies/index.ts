/** Which dependencies a read has, and which a write fires. The table is the default; narrowing/ does better where it can. */
import type { Scope } from '../../core/computation/scope';
import { LIMITS } from '../../core/support/limits';
import { ANY_TABLE, anyRowOf, unknownRows, wholeTable } from '../../core/tags/tags';
import type { Call, Row } from '../database/knex-seam';
import type { Effect } from '../resolve/cascades';
import type { Catalog } from '../schema/catalog';
import type { Table, Tables } from '../schema/tables';
import { CORE_STORE } from '../schema/uids';
import type { Plan } from '../sql/plans';
import type { Query } from '../sql/statement';
import { narrowRead } from './narrow-reads';
import { type IsDraft, narrowCascade, narrowRenumbering, narrowWrite } from './narrow-writes';

/** The names in a list that are neither a real table nor defined by the query itself. */
export function unknownTablesIn(names: readonly string[], { defined }: Query, catalog: Catalog): string[] {
  return names.filter((name) => !catalog.tables.has(name) && !defined.has(name));
}

export interface Read {
  readonly call: Call;
  readonly plan: Plan;
  readonly query: Query;
  readonly rows: readonly Row[];
}

export function recordRead(
  scope: Scope,
  { call, plan, query, rows }: Read,
  catalog: Catalog,
  tables: Tables,
  narrowing: boolean,
): void {
  const unwatched = query.tables.some((name) => tables.named(name)?.role === 'housekeeping');
  if (
    !query.complete ||
    query.impure.length > 0 ||
    unwatched ||
    unknownTablesIn(query.tables, query, catalog).length > 0
  ) {
    scope.markIncomplete('unclassified-read');
    return;
  }

  // The core store is always narrowed: it holds the default locale beside everybody's settings.
  const narrows = narrowing || query.tables.every((name) => tables.named(name)?.uid === CORE_STORE);
  const shape = narrows && !call.streams ? plan.readShape(call.bindings) : undefined;
  scope.depend((shape && narrowRead(shape, call.bindings, rows, tables)) ?? query.tables.map(wholeTable));
}

function partsFiredBy(effect: Effect, table: Table, isDraft: IsDraft): string[] | undefined {
  switch (effect.kind) {
    case 'rows':
      return effect.rows.flatMap((row) => narrowWrite(table, row, isDraft));
    case 'dropped-links':
      return effect.ids && narrowCascade(table, effect.column, effect.ids);
    case 'renumbered':
      return narrowRenumbering(table, effect.order, effect.ids);
    default:
      return undefined;
  }
}

/** Writers always fire the parts, so instances may differ in whether their readers narrow. */
export function dependenciesFiredBy(effects: readonly Effect[], tables: Tables, isDraft: IsDraft): string[] {
  const general = new Set<string>();
  const byTable = new Map<string, Set<string>>();

  for (const effect of effects) {
    if (effect.kind === 'unclassified') general.add(ANY_TABLE);
    else if (effect.kind === 'restamp') effect.tags.forEach((tag) => general.add(tag));
    else if (effect.kind !== 'saved') {
      const table = tables.named(effect.table);
      const fired = byTable.get(effect.table) ?? new Set();
      byTable.set(effect.table, fired);
      for (const tag of (table && partsFiredBy(effect, table, isDraft)) ?? [unknownRows(effect.table)]) fired.add(tag);
    }
  }

  return [...byTable]
    .flatMap(([name, fired]) => {
      const collapses = fired.size > LIMITS.tagsPerFragment || fired.has(unknownRows(name));
      return collapses ? anyRowOf(name) : [wholeTable(name), ...fired];
    })
    .concat([...general]);
}
