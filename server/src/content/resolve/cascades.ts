import type { Catalog } from '../schema/catalog';
import type { Tables } from '../schema/tables';
import type { Change } from '../watch/changes';

/** Links that the database dropped along with the rows that they pointed to. */
export interface DroppedLinks {
  readonly kind: 'dropped-links';
  readonly table: string;
  readonly column: string;
  /** `undefined` if the rows are not known. */
  readonly ids: readonly unknown[] | undefined;
}

export type Effect = Change | DroppedLinks;

/** Adds the changes that foreign keys made, which no statement shows. */
export function withCascades(changes: readonly Change[], catalog: Catalog, tables: Tables): Effect[] {
  const effects: Effect[] = [...changes];
  const reached = new Set<string>();

  // The list grows while it is walked, so that cascades of cascades are followed.
  for (const effect of effects) {
    if (effect.kind !== 'rows' && effect.kind !== 'table') continue;
    const rows = effect.kind === 'rows' ? effect.rows : undefined;
    const ids = rows?.filter(({ after }) => !after).map(({ before }) => before?.id);
    const updates = rows?.some(({ changed }) => changed) ?? true;

    for (const { child, column, onUpdate } of catalog.cascades.get(effect.table) ?? []) {
      if (ids?.length === 0 && !(onUpdate && updates)) continue;
      const table = tables.named(child);
      if (table?.link && table.keys.has(column)) {
        effects.push({ kind: 'dropped-links', table: child, column, ids });
      } else if (!reached.has(child)) {
        reached.add(child);
        effects.push({ kind: 'table', table: child });
      }
    }
  }
  return effects;
}
