/** The dependencies that a write fires. The table is the default, and narrow-writes.ts does better where it can. */
import { LIMITS } from '../../core/support/limits';
import { ANY_TABLE, anyRowOf, unknownRows, wholeTable } from '../../core/tags/tags';
import type { Effect } from '../resolve/cascades';
import type { Table, Tables } from '../schema/tables';
import { type IsDraft, narrowCascade, narrowRenumbering, narrowWrite } from './narrow-writes';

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
    else if (effect.kind !== 'saved' && effect.kind !== 'held') {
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
