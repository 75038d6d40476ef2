/** On PostgreSQL, one statement can make an update or a delete and return its rows as they were and as they are. */
import { LIMITS } from '../../core/support/limits';
import type { Row } from '../../database/session';
import type { StandIn } from '../../database/stand-in';
import type { Catalog } from '../schema/catalog';
import type { Table } from '../schema/tables';
import type { UpdateOrDelete } from '../sql/write-shape';
import type { Selection } from './row-images';

/** Names that the app's own expressions cannot mean. */
const OLD = 'cache_flag_old';
const COUNT = 'cache_flag_count';
const oldName = (index: number): string => `${OLD}_${index}`;

export function canReturnRows(shape: UpdateOrDelete, table: Table, catalog: Catalog): boolean {
  // A rule forbids the form, and a trigger may change the row again afterwards.
  if (shape.hasReturning || !shape.isWholeCondition || catalog.selfChanging.has(table.name)) return false;
  if (shape.verb === 'delete') return true;
  // The join would slow down an update of a whole table, and an unknown column must fail in the app's own words.
  const isConfined = shape.equated.some((column) => column === 'id' || table.keys.has(column));
  return isConfined && shape.assigned.every(({ column }) => column !== 'id' && table.columns.has(column));
}

export function standInFor(shape: UpdateOrDelete, { sql: selected, columns }: Selection): StandIn {
  const { verb, tableSql, setSql, whereSql } = shape;
  const list = columns.join(', ');
  const old = columns.map((column, index) => `${column} as ${oldName(index)}`).join(', ');
  // The lock makes the inner select wait for other writers and return their result, which is what the update replaces.
  const write =
    verb === 'delete'
      ? `delete from ${tableSql} where ${whereSql} returning ${selected}`
      : `update ${tableSql} set ${setSql} from (select ${old} from ${tableSql} where ${whereSql} for no key update) ${OLD} ` +
        `where id = ${oldName(0)} returning ${list}, ${OLD}.*`;
  return {
    sql: `with cache_flag_rows as (${write}) select *, count(*) over () as ${COUNT} from cache_flag_rows limit ${LIMITS.rowsPerStatement + 1}`,
    command: verb === 'delete' ? 'DELETE' : 'UPDATE',
    countColumn: COUNT,
  };
}

/** The two versions in a row that an update returned. */
export function versionsIn(row: Row, columnCount: number): [before: Row, after: Row] {
  const after = Object.entries(row).slice(0, columnCount);
  return [Object.fromEntries(after.map(([name], index) => [name, row[oldName(index)]])), Object.fromEntries(after)];
}
