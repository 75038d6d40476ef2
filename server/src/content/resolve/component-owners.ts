/**
 * Finds the owners of changed components, since a change to a component invalidates its owner. Saving or deleting an
 * entry reveals which components it owns. After any other write the owner is looked up. Strapi has no index on `cmp_id`
 * and the plugin adds none, so a large site may want its own on each `_cmps` table.
 */
import { selectIn } from '../../database/select-in';
import { imagesOf } from '../changes/changes';
import type { Table } from '../schema/tables';
import type { Effect } from './cascades';
import { idsByTable, type KnownRows, type RowRef } from './known-rows';

/** The owners that a transaction revealed, by writing a link to a component or by deleting the owner. */
export class ShownOwners {
  readonly #byComponent = new Map<string, RowRef[]>();

  constructor(effects: readonly Effect[], known: KnownRows) {
    for (const effect of effects) {
      if (effect.kind !== 'rows' && effect.kind !== 'held') continue;
      const link = known.tables.named(effect.table)?.link;
      if (link?.target.column !== 'cmp_id') continue;

      for (const row of effect.kind === 'rows' ? effect.rows.flatMap(imagesOf) : effect.links) {
        const [component, owner] = [known.follow(link.target, row), known.follow(link.owner, row)];
        if (component && owner) this.#byComponent.set(keyOf(component), [...this.of(component), owner]);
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
  readonly owner: RowRef;
}

/** Scans all links to components of this type, for lack of an index on `cmp_id`. */
async function lookUpOwners(component: Table, ids: ReadonlySet<string>, known: KnownRows): Promise<Ownership[]> {
  const reads = known.tables.ownersOfComponents(component).map(async ({ sql, link }) => {
    const session: KnownRows['session'] = (text, values = []) => known.session(text, [component.uid, ...values]);
    const rows = await selectIn(
      session,
      `select ${link.owner.column}, cmp_id from ${sql} where component_type = ? and cmp_id`,
      ids,
    );
    return rows.flatMap((row) => {
      const owner = known.follow(link.owner, row);
      return owner ? { owner, component: { table: component, id: String(row.cmp_id) } } : [];
    });
  });
  return (await Promise.all(reads)).flat();
}

/** Follows each component up through its owners to an element. Assumes one owner per component, as Strapi does. */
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
    level = [...components.flatMap((ref) => shown.of(ref)), ...found.flat().map(({ owner }) => owner)];
  }
  return elements;
}

/**
 * Like `elementsOwning`, but for CDN purges, where a missed owner stays stale. So owners are looked up even if the
 * transaction revealed one, as migrated data can have a second. `orphans` are the components without any owner. A row
 * that is not a component is its own owner.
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
    const owned = new Set(found.map(({ component }) => keyOf(component)));
    for (const ref of existing) if (!owned.has(keyOf(ref)) && shown.of(ref).length === 0) orphans.push(ref);
    level = [...components.flatMap((ref) => shown.of(ref)), ...found.map(({ owner }) => owner)];
  }
  return { owningRows, orphans };
}
