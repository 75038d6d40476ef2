/**
 * Finds the elements that changed rows belong to. A link belongs to the row whose field it is, and a component to its
 * owner.
 */
import type { Row } from '../../database/session';
import { imagesOf, type RowChange } from '../changes/changes';
import { linksLostWith } from '../changes/old-rows';
import { affectedEnds } from '../dependencies/narrow-writes';
import type { Link, Table, Tables } from '../schema/tables';
import type { Effect } from './cascades';
import { elementsOwning, ShownOwners } from './component-owners';
import { isDraftRow, type KnownRows, type RowRef } from './known-rows';

export interface ChangedElements {
  /** Each version of each changed element's row. */
  readonly rows: ReadonlyMap<Table, readonly Row[]>;
  /** Types of which any element may have changed. */
  readonly unknown: ReadonlySet<Table>;
}

interface ChangedLink {
  readonly table: Table;
  readonly link: Link;
  readonly change: RowChange;
  readonly row: Row;
}

/** The element types that a row of this table can belong to. */
export function ownerTypesOf(table: Table, tables: Tables, seen = new Set<Table>()): Table[] {
  if (seen.has(table)) return [];
  seen.add(table);
  if (table.role === 'element') return [table];

  const { link } = table;
  const uids = link ? [...link.owner.uids, ...(link.bidirectional ? link.target.uids : [])] : [];
  const owners = link ? uids.map((uid) => tables.of(uid)) : tables.ownersOfComponents(table);
  return owners.flatMap((owner) => (owner ? ownerTypesOf(owner, tables, seen) : []));
}

function ownersOfLink({ link, change, row }: ChangedLink, known: KnownRows): RowRef[] {
  const owner = known.follow(link.owner, row);
  const ends = affectedEnds(link, change);
  // Saving an article rewrites its link to a category, which is no edit of the category.
  const editsTarget = link.bidirectional && !(owner && known.wasWritten(owner));
  return ends
    .filter((end) => end === link.owner || editsTarget)
    .map((end) => known.follow(end, row))
    .filter((ref) => ref !== undefined);
}

export async function changedElements(
  effects: readonly Effect[],
  known: KnownRows,
  withDrafts: boolean,
): Promise<ChangedElements> {
  const { tables } = known;
  const unknown = new Set<Table>();
  const rows = new Map<Table, Row[]>();
  const touched: RowRef[] = [];
  const links: ChangedLink[] = [];
  const created = new Set<string>();

  const add = (table: Table, row: Row): void => {
    if (!withDrafts && isDraftRow(table, row)) return;
    if (row.id === undefined) unknown.add(table);
    const list = rows.get(table) ?? [];
    rows.set(table, list);
    list.push(row);
  };

  for (const effect of effects) {
    const table = 'table' in effect ? tables.named(effect.table) : undefined;
    if (effect.kind === 'unclassified') for (const any of tables.all()) if (any.role === 'element') unknown.add(any);
    if (!table) continue;
    if (effect.kind === 'table') ownerTypesOf(table, tables).forEach((owner) => unknown.add(owner));
    for (const { links, areComponents } of effect.kind === 'table' && effect.deletes
      ? linksLostWith(table, tables)
      : [])
      if (!areComponents) ownerTypesOf(links, tables).forEach((owner) => unknown.add(owner));
    if (effect.kind === 'saved') touched.push({ table, id: String(effect.id) });
    if (effect.kind !== 'rows') continue;

    for (const change of effect.rows) {
      for (const row of imagesOf(change)) {
        if (table.link) links.push({ table, link: table.link, change, row });
        else if (table.role === 'element') add(table, row);
        else if (change.before) touched.push({ table, id: String(row.id) });
        else created.add(`${table.name}/${String(row.id)}`);
      }
    }
  }

  const ends = links.flatMap(({ link, row }) =>
    [link.owner, link.target].flatMap((end) => known.follow(end, row) ?? []),
  );
  await known.load(ends.filter(({ table }) => table.draftAndPublish));
  for (const changed of links) {
    const { link, row } = changed;
    const isDraft = known.isDraft(link.owner, row) || known.isDraft(link.target, row);
    if (withDrafts || !isDraft) touched.push(...ownersOfLink(changed, known));
  }

  // A new component's owner was linked to it in the same transaction, so the owner is counted already.
  const existing = touched.filter(({ table, id }) => !created.has(`${table.name}/${id}`));
  const owners = (await elementsOwning(existing, new ShownOwners(effects, known), known)).filter(
    (ref) => !known.wasWritten(ref),
  );
  await known.load(owners);
  for (const ref of owners) for (const row of known.versions(ref)) add(ref.table, row);
  return { rows, unknown };
}
