/** From components to whatever holds them. */
import { selectIn } from '../../database/select-in';
import { imagesOf } from '../changes/changes';
import type { Table } from '../schema/tables';
import type { Effect } from './cascades';
import { idsByTable, type KnownRows, type RowRef } from './known-rows';

/** The holders that a transaction showed, by writing a link or by deleting the holder. */
export class ShownOwners {
  readonly #byComponent = new Map<string, RowRef[]>();

  constructor(effects: readonly Effect[], known: KnownRows) {
    for (const effect of effects) {
      if (effect.kind !== 'rows' && effect.kind !== 'held') continue;
      const link = known.tables.named(effect.table)?.link;
      if (link?.target.column !== 'cmp_id') continue;

      for (const row of effect.kind === 'rows' ? effect.rows.flatMap(imagesOf) : effect.links) {
        const [component, holder] = [known.follow(link.target, row), known.follow(link.owner, row)];
        if (component && holder) this.#byComponent.set(keyOf(component), [...this.of(component), holder]);
      }
    }
  }

  of(component: RowRef): readonly RowRef[] {
    return this.#byComponent.get(keyOf(component)) ?? [];
  }
}

const keyOf = ({ table, id }: RowRef): string => `${table.name}/${id}`;

interface Ownership {
  readonly component: RowRef;
  readonly holder: RowRef;
}

/** Strapi has no index on `cmp_id`, so this goes through the links of the component's type. */
async function lookUpOwners(component: Table, ids: ReadonlySet<string>, known: KnownRows): Promise<Ownership[]> {
  const reads = known.tables.ownersOfComponents(component).map(async ({ sql, link }) => {
    const session: KnownRows['session'] = (text, values = []) => known.session(text, [component.uid, ...values]);
    const rows = await selectIn(
      session,
      `select ${link.owner.column}, cmp_id from ${sql} where component_type = ? and cmp_id`,
      ids,
    );
    return rows.flatMap((row) => {
      const holder = known.follow(link.owner, row);
      return holder ? { holder, component: { table: component, id: String(row.cmp_id) } } : [];
    });
  });
  return (await Promise.all(reads)).flat();
}

/** Replaces each component by whatever holds it, up to the elements. Strapi gives a component one holder. */
export async function elementsOwning(
  start: readonly RowRef[],
  shown: ShownOwners,
  known: KnownRows,
): Promise<RowRef[]> {
  const elements: RowRef[] = [];
  const seen = new Set<string>();

  for (let level = start; level.length > 0;) {
    const fresh = level.filter((ref) => !seen.has(keyOf(ref)) && seen.add(keyOf(ref)));
    for (const ref of fresh) if (ref.table.role === 'element') elements.push(ref);

    const components = fresh.filter(({ table }) => table.role === 'component');
    const unshown = idsByTable(components.filter((ref) => shown.of(ref).length === 0));
    const found = await Promise.all([...unshown].map(([component, ids]) => lookUpOwners(component, ids, known)));
    level = [...components.flatMap((ref) => shown.of(ref)), ...found.flat().map(({ holder }) => holder)];
  }
  return elements;
}

/**
 * The same for the edge, where a holder that is missed stays stale. So it also looks for a second holder, which migrated
 * data can have, and returns the components that have none. Rows that are no component hold themselves.
 */
export async function everyOwnerOf(
  start: readonly RowRef[],
  effects: readonly Effect[],
  known: KnownRows,
  isNew: (ref: RowRef) => boolean,
): Promise<{ owningRows: RowRef[]; orphans: RowRef[] }> {
  const shown = new ShownOwners(effects, known);
  const [owningRows, orphans]: [RowRef[], RowRef[]] = [[], []];
  const seen = new Set<string>();

  for (let level = start; level.length > 0;) {
    const fresh = level.filter((ref) => !seen.has(keyOf(ref)) && seen.add(keyOf(ref)));
    for (const ref of fresh) if (ref.table.role !== 'component') owningRows.push(ref);

    const components = fresh.filter(({ table }) => table.role === 'component');
    const existing = components.filter((ref) => !isNew(ref));
    const reads = [...idsByTable(existing)].map(([component, ids]) => lookUpOwners(component, ids, known));
    const found = (await Promise.all(reads)).flat();
    const held = new Set(found.map(({ component }) => keyOf(component)));
    for (const ref of existing) if (!held.has(keyOf(ref)) && shown.of(ref).length === 0) orphans.push(ref);
    level = [...components.flatMap((ref) => shown.of(ref)), ...found.map(({ holder }) => holder)];
  }
  return { owningRows, orphans };
}
