/** The dependencies that a write invalidates: narrow tags (narrow-writes.ts) if its rows are known, else the table. */
import { LIMITS } from '../../core/support/limits';
import { ANY_TABLE, anyRowOf, unknownRows, wholeTable } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import type { Effect } from '../resolve/cascades';
import type { LinkEnd, LinkTable, Table, Tables } from '../schema/tables';
import { type IsDraft, narrowCascade, narrowRenumbering, narrowWrite, type Surroundings } from './narrow-writes';

const placeOf = (links: Table, end: LinkEnd, id: unknown): string => `${links.name}.${end.column}=${String(id)}`;

function surroundingsOf(effects: readonly Effect[], tables: Tables, isDraft: IsDraft): Surroundings {
  const linked = new Set<string>();
  for (const effect of effects) {
    const table = effect.kind === 'rows' ? tables.named(effect.table) : undefined;
    if (effect.kind !== 'rows' || !table?.link) continue;
    const ends = [table.link.owner, table.link.target];
    for (const { before, after, mayBeSkipped } of effect.rows) {
      if (before || !after || mayBeSkipped || ends.some(({ column }) => after[column] === null)) continue;
      for (const end of ends) linked.add(placeOf(table, end, after[end.column]));
    }
  }

  const endsWithout = (table: Table, row: Row): [LinkTable, LinkEnd][] =>
    tables.relationEndsOf(table).filter(([links, end]) => !linked.has(placeOf(links, end, row.id)));
  return { isDraft, endsWithout };
}

function narrowTagsInvalidatedBy(effect: Effect, table: Table, around: Surroundings): string[] | undefined {
  switch (effect.kind) {
    case 'rows':
      return effect.rows.flatMap((row) => narrowWrite(table, row, around));
    case 'dropped-links':
      return effect.ids && narrowCascade(table, effect.column, effect.ids, around.isDraft);
    case 'renumbered':
      return narrowRenumbering(table, effect.order, effect.ids);
    default:
      return undefined;
  }
}

/** Writes invalidate narrow tags whatever the `narrowing` setting, so instances may differ in that setting. */
export function dependenciesInvalidatedBy(effects: readonly Effect[], tables: Tables, isDraft: IsDraft): string[] {
  const around = surroundingsOf(effects, tables, isDraft);
  const general = new Set<string>();
  const byTable = new Map<string, Set<string>>();

  for (const effect of effects) {
    if (effect.kind === 'unclassified') general.add(ANY_TABLE);
    else if (effect.kind === 'restamp') effect.tags.forEach((tag) => general.add(tag));
    else if (effect.kind !== 'saved' && effect.kind !== 'held') {
      const table = tables.named(effect.table);
      const invalidated = byTable.get(effect.table) ?? new Set();
      byTable.set(effect.table, invalidated);
      for (const tag of (table && narrowTagsInvalidatedBy(effect, table, around)) ?? [unknownRows(effect.table)])
        invalidated.add(tag);
    }
  }

  return [...byTable]
    .flatMap(([name, invalidated]) => {
      const collapses = invalidated.size > LIMITS.tagsPerFragment || invalidated.has(unknownRows(name));
      return collapses ? anyRowOf(name) : [wholeTable(name), ...invalidated];
    })
    .concat([...general]);
}
