/**
 * A list that is filtered through a relation need not depend on every link. Only links to related rows that pass the
 * filter can matter, and one small extra select, the prequery, finds those rows.
 *
 * The prequery runs before the list's own select, on one of the plugin's connections. Any later write that changes the
 * prequery's result invalidates a tag of the list, so the ids found stay correct for as long as the list is valid.
 */
import type { Row } from '../../database/session';
import type { LinkEnd, LinkTable, Table, Tables } from '../schema/tables';
import { askedOf, type Filter, mentionsOf } from '../sql/filter';
import type { ReadShape, ReadSource } from '../sql/read-shape';
import type { Token } from '../sql/tokens';
import { normalizeKey } from './narrow-tags';

/** A list of ids from a prequery is discarded if it is longer than this. */
const MOST_ROWS = 200;
const MOST_BINDINGS = 1000;

/** A link table that is joined to the first table, and the table at its far end. */
export interface Relation {
  readonly links: LinkTable;
  readonly linkSource: ReadSource;
  readonly near: LinkEnd;
  readonly far: LinkEnd;
  readonly farSource: ReadSource;
  /** The condition on the related table. Set if that table is only tested for having a row that passes. */
  readonly asked?: Filter;
  /** The `id is null` test. Set if the filter's only use of the related table is to require that no row is related. */
  readonly forbiddenBy?: Filter;
}

/** The ids that a prequery found. A list is either complete or absent, never truncated. */
export interface Prequery {
  /** For each related table, the ids of the rows that pass its `Relation.asked` condition. */
  readonly related: ReadonlyMap<ReadSource, readonly string[]>;
  /** The ids of the first table's rows that pass the whole filter. */
  readonly matching?: readonly string[];
}

interface Sql {
  readonly sql: string;
  readonly bindings: readonly unknown[];
}

/**
 * The link end by which `source` is joined to the first table's id. `undefined` for any other join, and for a
 * polymorphic end whose join does not also require the first table's type.
 */
export function nearEndOf(
  source: ReadSource,
  table: Table,
  root: Table,
  shape: ReadShape,
  bindings: readonly unknown[],
): LinkEnd | undefined {
  const { column, to, toColumn, equals } = source.plainJoin ?? {};
  const end = [table.link?.owner, table.link?.target].find((side) => side?.column === column);
  if (!end?.uids.has(root.uid) || to !== shape.sources[0] || toColumn !== 'id') return undefined;
  return !end.typeColumn || bindings[equals?.get(end.typeColumn) ?? -1] === root.uid ? end : undefined;
}

const isRequired = (filter: Filter, test: Filter): boolean =>
  filter === test || (filter.kind === 'all' && filter.parts.some((part) => isRequired(part, test)));

function relationThrough(
  linkSource: ReadSource,
  shape: ReadShape,
  bindings: readonly unknown[],
  tables: Tables,
): Relation | undefined {
  const [root, links] = [
    tables.named(shape.sources[0].table),
    tables.links.find(({ name }) => name === linkSource.table),
  ];
  const near = root && links && nearEndOf(linkSource, links, root, shape, bindings);
  const farSource = shape.sources.find(({ plainJoin }) => plainJoin?.to === linkSource);
  const farTable = farSource && tables.named(farSource.table);
  if (!near || !farSource?.plainJoin || !farTable) return undefined;

  const far = near === links.link.owner ? links.link.target : links.link.owner;
  const { column, toColumn, equals } = farSource.plainJoin;
  if (column !== 'id' || toColumn !== far.column || equals.size > 0 || !far.uids.has(farTable.uid)) return undefined;

  const relation = { links, linkSource, near, far, farSource };
  const namesOrder = [...links.link.orders.keys()].some((order) => linkSource.deciding.has(order));
  // Each publish recreates an entry's components, so a prequery of components would not stay valid for long.
  if (far.typeColumn || namesOrder || mentionsOf(shape.filter, linkSource.alias).length > 0) return relation;

  const tests = mentionsOf(shape.filter, farSource.alias);
  const [first] = tests;
  const canBeSent = (test: Filter): boolean =>
    (test.kind === 'equals' || test.kind === 'present') && farTable.columns.has(test.column);
  if (first && tests.every(canBeSent)) return { ...relation, asked: askedOf(shape.filter, farSource.alias) };

  const asksForNone =
    tests.length === 1 && first?.kind === 'absent' && first.column === 'id' && isRequired(shape.filter, first);
  return asksForNone && linkSource.plainJoin?.equals.size === 0 && !near.typeColumn
    ? { ...relation, forbiddenBy: first }
    : relation;
}

/** The select's relations. Empty unless every join belongs to a relation and the joins serve only to filter. */
export function relationsOf(shape: ReadShape, bindings: readonly unknown[], tables: Tables): Relation[] {
  const joined = shape.matching ? shape.sources.slice(1) : [];
  const relations = joined.flatMap((source) => relationThrough(source, shape, bindings, tables) ?? []);
  return 2 * relations.length === joined.length ? relations : [];
}

function excerpt({ sql, bindings }: Sql, tokens: readonly Token[]): Sql {
  return {
    sql: sql.slice(tokens[0]?.start, tokens.at(-1)?.end),
    bindings: tokens.filter(({ type }) => type === 'binding').map(({ bindingsBefore }) => bindings[bindingsBefore]),
  };
}

function conditionOf(select: Sql, filter: Filter): Sql {
  if (!('parts' in filter)) return excerpt(select, filter.tokens);
  const parts = filter.parts.map((part) => conditionOf(select, part));
  return {
    sql: `(${parts.map(({ sql }) => sql).join(filter.kind === 'all' ? ' and ' : ' or ')})`,
    bindings: parts.flatMap(({ bindings }) => bindings),
  };
}

/**
 * For a select that may have read an older snapshot than its prequery, and so may have matched a row that the prequery
 * did not find. Drops `matching` unless the select is a count that equals the number of ids in `matching`.
 */
export function confirmedBy(rows: readonly Row[], prequery: Prequery): Prequery {
  const isConfirmed = rows.length === 1 && Number(rows[0]?.count) === new Set(prequery.matching).size;
  return isConfirmed ? prequery : { related: prequery.related };
}

export interface PrequerySelect extends Sql {
  read(rows: readonly Row[]): Prequery;
}

/** `undefined` if no prequery would narrow this select's dependencies. */
export function prequeryFor(select: Sql, shape: ReadShape, tables: Tables): PrequerySelect | undefined {
  const [root] = shape.sources;
  const relations = relationsOf(shape, select.bindings, tables);
  const isByKey = [...root.equals.keys()].some((column) => tables.named(root.table)?.keys.has(column));
  if (isByKey || select.bindings.length > MOST_BINDINGS) return undefined;
  if (!relations.some(({ asked, forbiddenBy }) => asked ?? forbiddenBy)) return undefined;

  const wanted = relations.flatMap(({ farSource: source, asked }) => {
    const condition = asked && conditionOf(select, asked);
    return condition
      ? [{ ...condition, source, sql: `${excerpt(select, source.tokens).sql} where ${condition.sql}` }]
      : [];
  });
  // A first page depends on its returned rows by id. A count or a later page needs the ids of all matching rows.
  if (shape.matching && (!shape.returnsIds || shape.hasOffset))
    wanted.push({ ...excerpt(select, shape.matching), source: root });
  if (wanted.length === 0) return undefined;

  const selects = wanted.map(({ source, sql }, part) => {
    const alias = excerpt(select, source.tokens.slice(-1)).sql;
    return `select ${part} as part, id from (select ${alias}.id from ${sql} limit ${MOST_ROWS + 1}) as part${part}`;
  });
  return {
    sql: selects.join(' union all '),
    bindings: wanted.flatMap(({ bindings }) => bindings),
    read(rows) {
      const found = new Map<ReadSource, string[]>();
      wanted.forEach(({ source }, index) => {
        const ids = rows.filter(({ part }) => Number(part) === index).map(({ id }) => normalizeKey('integer', id));
        if (ids.length <= MOST_ROWS && ids.every((id) => id !== undefined)) found.set(source, ids);
      });
      return { related: found, matching: found.get(root) };
    },
  };
}
