/**
 * Uses the database's catalog to add what a write changes beyond its statement. A foreign key's cascade is followed. A
 * trigger or a rule counts as a write to each table that its SQL names, or to all tables if the SQL cannot be analysed.
 * A write to a partition, or to a table with inheritance, counts for the table's ancestors and descendants too.
 */
import type { Change } from '../changes/changes';
import type { Catalog } from '../schema/catalog';
import type { Tables } from '../schema/tables';

/** Links that the database dropped along with the rows that they pointed to. */
export interface DroppedLinks {
  readonly kind: 'dropped-links';
  readonly table: string;
  readonly column: string;
  /** The ids of the deleted rows, or `undefined` if they are not known. */
  readonly ids: readonly unknown[] | undefined;
}

export type Effect = Change | DroppedLinks;

/** Adds the changes that foreign keys, triggers and inheritance made, which no statement shows. */
export function withCascades(changes: readonly Change[], catalog: Catalog, tables: Tables): Effect[] {
  const effects: Effect[] = [...changes];
  const reached = new Set<string>();
  const written = new Set<string>();
  const reach = (table: string): void => {
    if (!reached.has(table)) effects.push({ kind: 'table', table });
    reached.add(table);
  };

  // The list grows while it is walked, so that cascades of cascades are followed.
  for (const effect of effects) {
    if (!('table' in effect) || effect.kind === 'saved' || effect.kind === 'held') continue;
    if (!written.has(effect.table)) {
      written.add(effect.table);
      // A write to a view, or to a table that the catalog lacks, may change any table.
      const triggered = catalog.tables.has(effect.table) ? (catalog.triggered.get(effect.table) ?? []) : 'any';
      if (triggered === 'any') effects.push({ kind: 'unclassified' });
      else triggered.forEach(reach);
    }

    if (effect.kind !== 'rows' && effect.kind !== 'table') continue;
    const rows = effect.kind === 'rows' ? effect.rows : undefined;
    const ids = rows?.filter(({ after }) => !after).map(({ before }) => before?.id);
    const updates = rows?.some(({ changed }) => changed) ?? true;
    for (const { child, column, onUpdate } of catalog.cascades.get(effect.table) ?? []) {
      if (ids?.length === 0 && !(onUpdate && updates)) continue;
      const table = tables.named(child);
      if (table?.link && table.keys.has(column)) effects.push({ kind: 'dropped-links', table: child, column, ids });
      else reach(child);
    }
  }

  const relatives = new Set([...written].flatMap((table) => catalog.relatives.get(table) ?? []));
  return [...effects, ...[...relatives].map((table): Change => ({ kind: 'table', table }))];
}

/** The tables that a write to the tables `names` can change, or `undefined` if it can change any table. */
export function tablesReachedFrom(names: Iterable<string>, catalog: Catalog, tables: Tables): string[] | undefined {
  const effects = withCascades(
    [...names].map((table) => ({ kind: 'table', table })),
    catalog,
    tables,
  );
  return effects.every((effect) => 'table' in effect) ? [...new Set(effects.map(({ table }) => table))] : undefined;
}
