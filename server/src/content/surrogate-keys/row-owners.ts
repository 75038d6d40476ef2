/**
 * A dependency says which row was read, but surrogate keys also need to know whether the row is published and which
 * entry owns it. Each select records that in an "owner note": an extra tag that no write invalidates. Being a tag, the
 * note travels with the dependencies: into the store, to other processes and to outer fragments. When a note stops
 * being true, the select's own dependencies invalidate the result.
 */
import { narrowTag, parseNarrowTag } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import { normalizeKey } from '../dependencies/narrow-tags';
import type { LinkTable, Table, Tables } from '../schema/tables';
import type { ReadShape, ReadSource } from '../sql/read-shape';

const OWNERS = 'owners|';
/** What Strapi puts before the name of a link's column in a populate. */
const POPULATE_PREFIX = '__strapi';

/** A row → the published entry that owns the row, or the row itself if it is that entry. Both in `placeOf` format. */
export type RowOwners = Map<string, string>;

export const placeOf = (table: string, id: string): string => `${table}/${id}`;

export function entryAt(place: string): { type: string; id: string } {
  const at = place.lastIndexOf('/');
  return { type: place.slice(0, at), id: place.slice(at + 1) };
}

interface Select {
  readonly shape: ReadShape;
  readonly bindings: readonly unknown[];
  readonly rows: readonly Row[];
  /** The ids of all the rows that pass the select's filter, if a prequery has found them. */
  readonly matching?: readonly string[];
}

const idOf = (value: unknown): string | undefined => normalizeKey('integer', value);

const selects = ({ selected }: ReadSource, column: string): boolean => selected.has('*') || selected.has(column);

function publishedRows({ shape, matching = [], ...select }: Select, table: Table): readonly Row[] {
  const [root, ...joined] = shape.sources;
  const rows = shape.returnsIds ? select.rows : [];
  if (!table.draftAndPublish || root.nulls.get('published_at') === false)
    return [...rows, ...matching.map((id) => ({ id }))];
  const showsStatus = selects(root, 'published_at') && !joined.some((source) => selects(source, 'published_at'));
  return showsStatus ? rows.filter((row) => row.published_at !== null && row.published_at !== undefined) : [];
}

/** The owner rows to which the select's condition confines these links, as id → `placeOf` string. */
function linkOwners(
  { bindings }: Select,
  source: ReadSource,
  { link }: LinkTable,
  tables: Tables,
): Map<string, string> {
  const valuesOf = (column: string): unknown[] => (source.equals.get(column) ?? []).map((index) => bindings[index]);
  const [uid, ...others] = link.owner.typeColumn ? valuesOf(link.owner.typeColumn) : link.owner.uids;
  const table = others.length === 0 ? tables.of(String(uid)) : undefined;
  const ids = valuesOf(link.owner.column).flatMap((value) => idOf(value) ?? []);
  return new Map(table && ids.map((id) => [id, placeOf(table.name, id)]));
}

/** The component that a result row is, or that it links to. */
function componentOf(row: Row, { shape }: Select, source: ReadSource, tables: Tables): string | undefined {
  const [root] = shape.sources;
  const isLink = shape.sources.length === 1 && ['cmp_id', 'component_type'].every((name) => selects(source, name));
  const isComponent = source.joinedOn === 'cmp_id' && shape.returnsIds;
  const table = isLink ? tables.of(String(row.component_type)) : isComponent ? tables.named(root.table) : undefined;
  const id = idOf(isLink ? row.cmp_id : row.id);
  return table?.role === 'component' && id ? placeOf(table.name, id) : undefined;
}

/** Adds the owners that this select reveals to `owners`, which has those of earlier selects. Returns the notes. */
export function noteOwners(select: Select, tables: Tables, owners: RowOwners): string[] {
  const { shape, rows } = select;
  const placesByTable = new Map(shape.sources.map(({ table }) => [table, new Set<string>()]));
  const [root] = shape.sources;
  const note = (source: ReadSource, place: string | undefined, owner: string | undefined): void => {
    if (!place || !owner) return;
    owners.set(place, owner);
    placesByTable.get(source.table)?.add(place === owner ? place : `${place}>${owner}`);
  };

  const first = tables.named(root.table);
  if (first && !first.link && first.role !== 'component') {
    const ids = publishedRows(select, first).flatMap((row) => idOf(row.id) ?? []);
    for (const id of ids) note(root, placeOf(first.name, id), placeOf(first.name, id));
  }

  for (const source of shape.sources) {
    const links = tables.links.find(({ name }) => name === source.table);
    if (!links) continue;
    const owningRows = linkOwners(select, source, links, tables);
    for (const place of owningRows.values()) note(source, place, owners.get(place));

    const { column } = links.link.owner;
    if (links.link.target.column !== 'cmp_id' || !selects(source, column)) continue;
    for (const row of rows) {
      const ownerRow = owningRows.get(idOf(row[POPULATE_PREFIX + column] ?? row[column]) ?? '');
      note(root, componentOf(row, select, source, tables), ownerRow && owners.get(ownerRow));
    }
  }
  // One note per table, since an overlapping computation borrows dependencies table by table.
  return [...placesByTable].flatMap(([table, places]) =>
    places.size > 0 ? narrowTag(table, OWNERS + [...places].join(',')) : [],
  );
}

/** Splits a result's tags into the parsed owner notes and all other tags. */
export function readOwners(tags: readonly string[]): { owners: RowOwners; others: string[] } {
  const owners: RowOwners = new Map();
  const others: string[] = [];
  for (const tag of tags) {
    const { selector = '' } = parseNarrowTag(tag) ?? {};
    if (!selector.startsWith(OWNERS)) others.push(tag);
    else
      for (const item of selector.slice(OWNERS.length).split(',')) {
        const [place = '', owner = place] = item.split('>');
        owners.set(place, owner);
      }
  }
  return { owners, others };
}
