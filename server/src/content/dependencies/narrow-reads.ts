/**
 * The parts of its tables on which a flat select depends. Each table of the select is covered in one of three ways:
 * - by key: a condition confines it to some values of a key column, and any write to such a row fires that value;
 * - by result: the returned rows by id, and whatever could bring other rows in: inserts, deletes, deciding columns;
 * - by scan: inserts, deletes, and every column that the select names.
 */
import { LIMITS } from '../../core/support/limits';
import { unknownRows, wholeTable } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import type { Link, Table, Tables } from '../schema/tables';
import type { ReadShape, ReadSource } from '../sql/read-shape';
import * as parts from './parts';

interface Key {
  readonly column: string;
  readonly values: readonly string[];
}

/** How a select uses one of its tables. */
interface Use {
  readonly source: ReadSource;
  readonly table: Table;
  readonly key: Key | undefined;
  readonly status: parts.Status;
  readonly variant: string | undefined;
}

function normalizeKeys(type: 'integer' | 'text', values: readonly unknown[]): string[] | undefined {
  const normalized = values.map((value) => parts.normalizeKey(type, value));
  return normalized.every((value) => value !== undefined) ? normalized : undefined;
}

function useOf(source: ReadSource, table: Table, bindings: readonly unknown[]): Use {
  const valuesOf = (column: string, type: 'integer' | 'text'): string[] | undefined => {
    const indexes = source.equals.get(column);
    return (
      indexes &&
      normalizeKeys(
        type,
        indexes.map((index) => bindings[index]),
      )
    );
  };

  let key: Key | undefined;
  for (const [column, type] of table.keys) {
    const values = key ? undefined : valuesOf(column, type);
    if (values) key = { column, values };
  }
  const variants = table.variant ? valuesOf(table.variant, 'text') : undefined;
  const isDraft = table.draftAndPublish ? source.nulls.get('published_at') : undefined;
  const status = isDraft === undefined ? '*' : isDraft ? 'draft' : 'published';
  return { source, table, key, status, variant: variants?.length === 1 ? variants[0] : undefined };
}

function byKey(table: Table, within: string, { column, values }: Key): string[] {
  return [parts.uncertainKey(table, column), ...values.map((value) => parts.keyed(table, within, column, value))];
}

/**
 * In a populate, rows of the first table are "pinned": they get into the result only through links that a key selects.
 * Returns the column of this link that points to them, if the select is such a one.
 */
function pinOf({ table, key, source }: Use, root: Use): string | undefined {
  const end = [table.link?.owner, table.link?.target].find((side) => side?.column === source.joinedOn);
  return key && end?.uids.has(root.table.uid) && end.column !== key.column ? end.column : undefined;
}

/** With `seesDeletes`, the result depends on each returned row by id, and so notices when one is deleted. */
function ofLink(use: Use, link: Link, key: Key, root: Use, seesDeletes: boolean): string[] {
  const { table, source } = use;
  const [near, far] = key.column === link.owner.column ? [link.owner, link.target] : [link.target, link.owner];
  const pinned = pinOf(use, root) !== undefined;

  // A link's status is that of its far end, and its variant is the type of its owner.
  const status = pinned && !far.typeColumn && root.status === 'published' ? 'published' : '*';
  const tags = byKey(table, parts.slice(status, near.typeColumn && use.variant), key);
  if (!(pinned && seesDeletes)) tags.push(parts.cascaded(table, far.column));
  for (const [order, end] of link.orders) {
    const named = source.selected.has('*') || source.selected.has(order) || source.deciding.has(order);
    if (named && end !== near) tags.push(parts.reordered(table, order));
  }
  return tags;
}

function ofRows({ table, source, key, status, variant }: Use, ids: string[] | undefined, pinned: boolean): string[] {
  const within = parts.slice(status, variant);
  const columns = (names: Iterable<string>): string[] => [...names].map((name) => parts.column(table, within, name));

  if (key) return byKey(table, within, key);
  if (ids) {
    // A new row has no links yet, so it can only enter a populate through a write to the link table.
    const entering = pinned ? [] : [parts.members(table, within)];
    return [...ids.map((id) => parts.keyed(table, within, 'id', id)), ...columns(source.deciding), ...entering];
  }
  if (source.selected.has('*') || source.deciding.has('*')) return [wholeTable(table.name)];
  return [parts.members(table, within), ...columns(source.deciding), ...columns(source.selected)];
}

/** `undefined` if the select must depend on its whole tables. */
export function narrowRead(
  shape: ReadShape,
  bindings: readonly unknown[],
  rows: readonly Row[],
  tables: Tables,
): string[] | undefined {
  const uses: Use[] = [];
  for (const source of shape.sources) {
    const table = tables.named(source.table);
    if (!table) return undefined;
    uses.push(useOf(source, table, bindings));
  }

  const [root] = uses;
  if (!root) return undefined;
  // A page without an order follows where the rows lie on disk, which any write can change.
  const isFullPage = rows.length > 1 && rows.length === bindings[shape.unorderedLimit ?? -1];
  if (shape.unorderedLimit !== undefined && (shape.hasOffset || isFullPage) && !uses.some(({ key }) => key))
    return undefined;

  const hasIds = shape.returnsIds && rows.length <= LIMITS.rowsPerStatement;
  const ids = hasIds
    ? normalizeKeys(
        'integer',
        rows.map(({ id }) => id),
      )
    : undefined;
  // With an offset, deleting a row that was skipped moves the page.
  const seesDeletes = ids !== undefined && !shape.hasOffset;
  const pinned = seesDeletes && uses.some((use) => pinOf(use, root));

  return uses.flatMap((use) => {
    const { table, key } = use;
    if (!table.link) return [unknownRows(table.name), ...ofRows(use, use === root ? ids : undefined, pinned)];
    return key
      ? [unknownRows(table.name), ...ofLink(use, table.link, key, root, seesDeletes)]
      : [wholeTable(table.name)];
  });
}
