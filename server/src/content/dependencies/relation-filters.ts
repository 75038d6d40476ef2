/**
 * A list that is filtered through a relation need not depend on every link. Only links to rows that pass the filter
 * can matter, and one small select, the survey, finds those rows.
 *
 * The survey runs before the list's own select, on one of the plugin's connections. From then on any change to what it
 * found fires a part, so what it found is true of the list for as long as the list holds.
 */
import type { Row } from '../../database/session';
import type { LinkEnd, LinkTable, Table, Tables } from '../schema/tables';
import { askedOf, type Filter, mentionsOf } from '../sql/filter';
import type { ReadShape, ReadSource } from '../sql/read-shape';
import type { Token } from '../sql/tokens';
import { normalizeKey } from './narrow-tags';

/** Past this many rows, what a survey found is not used. */
const MOST_ROWS = 200;
const MOST_BINDINGS = 1000;

/** A link table that is joined to the first table, and the table at its far end. */
export interface Relation {
  readonly links: LinkTable;
  readonly linkSource: ReadSource;
  readonly near: LinkEnd;
  readonly far: LinkEnd;
  readonly farSource: ReadSource;
  /** Set if the select only asks for a related row that passes this. */
  readonly asked?: Filter;
  /** Set to the test, if the select only asks that there be no related row. */
  readonly forbiddenBy?: Filter;
}

/** Ids. Each list is complete, or missing. */
export interface Prequery {
  /** Of the related rows that pass what is asked of them. */
  readonly related: ReadonlyMap<ReadSource, readonly string[]>;
  /** Of the rows of the first table that pass the whole filter. */
  readonly matching?: readonly string[];
}

interface Sql {
  readonly sql: string;
  readonly bindings: readonly unknown[];
}

/** The end of a link table at which a plain join finds the rows of the first table, and no others. */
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
  // Each publish makes its components anew, so a survey of those would never hold for long.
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

/** None, unless every join of the select is part of one, and they only filter. */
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
 * For a select that may have seen an older database than its survey, and in it a row that the survey no longer found.
 * Only a count can show that it did not.
 */
export function confirmedBy(rows: readonly Row[], prequery: Prequery): Prequery {
  const isConfirmed = rows.length === 1 && Number(rows[0]?.count) === new Set(prequery.matching).size;
  return isConfirmed ? prequery : { related: prequery.related };
}

export interface PrequerySelect extends Sql {
  read(rows: readonly Row[]): Prequery;
}

/** `undefined` if no survey would narrow this select. */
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
  // A first page notices by their ids when its rows go. A count or a later page needs those of all that match.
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
