/**
 * The narrow tags on which a flat select (one without subqueries) depends. Each table is covered in one of three ways:
 * - by key: a condition confines the table to some values of a key column, and every write to a row invalidates the
 *   tags of that row's key values;
 * - by result: the returned rows by id, plus the writes that could bring other rows in: inserts, deletes, and updates
 *   of the columns that filter or sort;
 * - by scan: inserts, deletes, and updates of every column that the select mentions.
 * The filter can further limit which inserts and deletes matter (predicates.ts), and which links (relation-filters.ts).
 */
import { LIMITS } from '../../core/support/limits';
import { unknownRows, wholeTable } from '../../core/tags/tags';
import type { Row } from '../../database/session';
import type { Link, Table, Tables } from '../schema/tables';
import { type Filter, predicatesOf, type Test } from '../sql/filter';
import type { ReadShape, ReadSource } from '../sql/read-shape';
import * as narrow from './narrow-tags';
import { changesThrough, type Predicate, predicateOfColumn, RANKS } from './predicates';
import { nearEndOf, type Prequery, type Relation, relationsOf } from './relation-filters';
import { hasValuesIn } from './values';

/** Above this many cells (rows times columns), a select depends on one tag per row instead of one per cell. */
const MOST_CELLS = 200;

interface Key {
  readonly column: string;
  readonly values: readonly string[];
}

/** How a select uses one of its tables. */
interface Use {
  readonly source: ReadSource;
  readonly table: Table;
  readonly key: Key | undefined;
  readonly status: narrow.Status;
  readonly variant: string | undefined;
}

/** A select that has run. */
interface Select {
  readonly shape: ReadShape;
  readonly bindings: readonly unknown[];
  readonly uses: readonly Use[];
  readonly root: Use;
  /** The ids of the returned rows, which belong to `root`, the table after `from`. `undefined` if not known. */
  readonly ids: readonly string[] | undefined;
  /** Whether the result depends on each returned row by id, and no other row's deletion can change it. */
  readonly seesDeletes: boolean;
  readonly relations: readonly Relation[];
  readonly prequery: Prequery | undefined;
  /** The ids of the first table's rows that the result depends on: the returned ids, or those the prequery found. */
  readonly matching: readonly string[] | undefined;
}

function useOf(source: ReadSource, table: Table, bindings: readonly unknown[]): Use {
  const valuesOf = (column: string, type: 'integer' | 'text'): string[] | undefined => {
    const indexes = source.equals.get(column);
    return (
      indexes &&
      narrow.normalizeKeys(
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

/**
 * In a populate, rows of the first table are "pinned": they enter the result only through links selected by key. If the
 * given link table pins them, returns the link column that points to the first table.
 */
function pinOf({ table, key, source }: Use, root: Use): string | undefined {
  const end = [table.link?.owner, table.link?.target].find((side) => side?.column === source.joinedOn);
  return key && end?.uids.has(root.table.uid) && end.column !== key.column ? end.column : undefined;
}

function ofLinksByKey(use: Use, link: Link, key: Key, { root, seesDeletes }: Select): string[] {
  const { table, source } = use;
  const [near, far] = key.column === link.owner.column ? [link.owner, link.target] : [link.target, link.owner];
  const pinned = pinOf(use, root) !== undefined;

  // A link's status is that of the row at its far end, and the link's variant is its owner's type.
  const status = pinned && !far.typeColumn && root.status === 'published' ? 'published' : '*';
  const tags = narrow.byKey(table, narrow.slice(status, near.typeColumn && use.variant), key.column, key.values);
  if (!(pinned && seesDeletes))
    tags.push((status === 'published' ? narrow.publishedCascade : narrow.cascaded)(table, far.column));
  for (const [order, end] of link.orders) {
    const named = source.selected.has('*') || source.selected.has(order) || source.deciding.has(order);
    if (named && end !== near) tags.push(narrow.reordered(table, order));
  }
  return tags;
}

/**
 * The tags for a joined link table that no key condition confines. Links that are dropped along with a row of the first
 * table need no tag here, because the first table's tags cover that deletion.
 */
function ofJoinedLinks({ table, source }: Use, link: Link, select: Select): string[] {
  const { shape, bindings, root, relations, prequery, matching } = select;
  const near = nearEndOf(source, table, root.table, shape, bindings);
  if (!near) return [wholeTable(table.name)];
  const far = near === link.owner ? link.target : link.owner;
  const isPublished = root.status === 'published';

  const relation = relations.find(({ linkSource }) => linkSource === source);
  const related = relation && prequery?.related.get(relation.farSource);
  if (related) return narrow.byKey(table, narrow.slice(isPublished ? 'published' : '*'), far.column, related);

  const isNamed = (name: string): boolean => source.selected.has(name) || source.deciding.has(name);
  if (!isPublished || ['*', ...link.orders.keys()].some(isNamed)) return [wholeTable(table.name)];
  const written =
    relation?.forbiddenBy && matching
      ? [narrow.removedLink(table, near), ...narrow.byKey(table, narrow.WHOLE, near.column, matching)]
      : [narrow.publishedLink(table, near)];
  return [...written, narrow.cascaded(table, far.column)];
}

/**
 * The predicate for a test of a related table. If the filter requires a related row, inserts into the first table need
 * no tag: a new row can only pass by getting a link, which the link table's tags cover.
 */
function predicateOfRelation(test: Test, within: string, { root, relations, matching }: Select): Predicate | undefined {
  const relation = relations.find(({ farSource }) => farSource.alias === test.alias);
  if (!relation || !matching) return undefined;
  const deletes = matching.map((id) => narrow.cell(root.table, id, 'id'));
  if (relation.asked) return { rank: RANKS.relation, tags: deletes };
  if (relation.forbiddenBy !== test) return undefined;
  return {
    rank: RANKS.noRelation,
    tags: [...deletes, narrow.unlinked(root.table, within, relation.links, relation.near)],
  };
}

function predicatesInto(use: Use, within: string, select: Select): Predicate[] | undefined {
  const { table, source, status, variant } = use;
  const filter: Filter = select.relations.find(({ farSource }) => farSource === source)?.asked ?? select.shape.filter;
  return predicatesOf(filter, (test) => {
    if (test.alias === source.alias)
      return predicateOfColumn(test, table, within, hasValuesIn(table, status, variant), select.bindings);
    return use === select.root ? predicateOfRelation(test, within, select) : undefined;
  });
}

function ofReturnedRows({ table, source: { selected } }: Use, ids: readonly string[]): string[] {
  if (selected.has('*') || ids.length * selected.size > MOST_CELLS)
    return ids.map((id) => narrow.keyed(table, narrow.WHOLE, 'id', id));
  return ids.flatMap((id) => [...selected].map((name) => narrow.cell(table, id, name)));
}

/**
 * Whether rows of this table can enter the result only through a link. If so, inserts into the table need no tag: a new
 * row has no links yet, and adding a link invalidates the link table's tags.
 */
function entersByLink(use: Use, { root, uses, prequery }: Select): boolean {
  if (use === root) return uses.some((other) => pinOf(other, root));
  const { column, to, toColumn = '' } = use.source.plainJoin ?? {};
  const links = uses.find(({ source }) => source === to)?.table;
  // After a prequery, only links to the ids it found are tracked, so inserts of matching rows still need a tag.
  return column === 'id' && !!links?.link && links.keys.has(toColumn) && !prequery?.related.has(use.source);
}

function ofRows(use: Use, select: Select): string[] {
  const { table, source, key, status, variant } = use;
  const within = narrow.slice(status, variant);
  if (key) return narrow.byKey(table, within, key.column, key.values);

  const predicates = predicatesInto(use, within, select);
  const isLinkedIn = entersByLink(use, select);
  const members = predicates?.flatMap(({ tags }) => tags) ?? [
    (isLinkedIn ? narrow.deletions : narrow.members)(table, within),
  ];
  const columns = (names: Iterable<string>): string[] =>
    [...names].flatMap((name) =>
      name === 'published_at' && table.draftAndPublish && !source.compared.has(name)
        ? narrow.statusChange(table, within)
        : changesThrough(predicates, table, within, name),
    );

  if (source.deciding.has('*')) return [wholeTable(table.name)];
  if (use === select.root && select.ids)
    return [
      ...ofReturnedRows(use, select.ids),
      ...columns(source.deciding),
      ...(isLinkedIn && select.seesDeletes ? [] : members),
    ];
  if (source.selected.has('*')) return [wholeTable(table.name)];
  return [...members, ...columns(source.deciding), ...columns(source.selected)];
}

/** `undefined` if the select must depend on its whole tables. */
export function narrowRead(
  shape: ReadShape,
  bindings: readonly unknown[],
  rows: readonly Row[],
  tables: Tables,
  prequery?: Prequery,
): string[] | undefined {
  const uses: Use[] = [];
  for (const source of shape.sources) {
    const table = tables.named(source.table);
    if (!table) return undefined;
    uses.push(useOf(source, table, bindings));
  }

  const [root] = uses;
  if (!root) return undefined;
  // Without `order by`, a page's content depends on the physical order of rows, which any write can change.
  const isFullPage = rows.length > 1 && rows.length === bindings[shape.unorderedLimit ?? -1];
  if (shape.unorderedLimit !== undefined && (shape.hasOffset || isFullPage) && !uses.some(({ key }) => key))
    return undefined;

  const hasIds = shape.returnsIds && rows.length <= LIMITS.rowsPerStatement;
  const ids = hasIds
    ? narrow.normalizeKeys(
        'integer',
        rows.map(({ id }) => id),
      )
    : undefined;
  // With an offset, deleting a row that was skipped moves the page.
  const seesDeletes = ids !== undefined && !shape.hasOffset;

  const relations = relationsOf(shape, bindings, tables);
  const matching = seesDeletes ? ids : prequery?.matching;
  const select: Select = { shape, bindings, uses, root, ids, seesDeletes, relations, prequery, matching };

  const tagsOf = (use: Use): string[] => {
    const { table, key } = use;
    if (!table.link) return ofRows(use, select);
    return key ? ofLinksByKey(use, table.link, key, select) : ofJoinedLinks(use, table.link, select);
  };
  return uses.flatMap((use) => [unknownRows(use.table.name), ...tagsOf(use)]);
}
