/**
 * Finds when the result of a select that compares a column with the clock can next change: when the clock reaches the
 * column's nearest later value in any row of the table. A write that introduces a nearer value needs no handling here:
 * the write changes a column that the select filters by, and so invalidates the result like any other write.
 */
import type { Dialect, Session } from '../../database/session';
import type { SchemaState } from '../schema/schema-state';
import type { Query } from '../sql/statement';
import { type ClockValue, DAY_MS, momentOf, nextMidnight, startOf } from './clock-values';
import { type Comparison, comparisonOf, isTextOperand } from './comparisons';

const TEMPORAL_TYPES = ['date', 'time', 'datetime', 'timestamp'];

type Moving = Exclude<ClockValue, { kind: 'stepping' }>;
type Schema = Pick<SchemaState, 'tables' | 'catalog'>;

interface Select {
  readonly call: { readonly sql: string; readonly bindings: readonly unknown[] };
  readonly query: Query;
  readonly values: readonly ClockValue[];
}

/** When the clock value, currently `bound`, will reach `nearest`: the column's next value, or null if there is none. */
function timeOfChange(value: Moving, bound: unknown, nearest: unknown): number | undefined {
  const [from, to] = [momentOf(bound), momentOf(nearest)];
  if (value.kind === 'today') {
    const midnight = nextMidnight(Date.now(), value.zones);
    if (nearest === null) return Infinity;
    if (to?.type !== 'day') return midnight;
    return Math.max(midnight, Math.min(...value.zones.map((zone) => startOf(to.ms, zone))));
  }

  if (!from) return undefined;
  // At midnight a time of day starts again, which changes the comparison for every row.
  if (nearest === null) return from.type === 'time' ? value.takenAt + DAY_MS - from.ms : Infinity;
  if (from.type === 'day' || to?.type === 'day') return nextMidnight(value.takenAt);
  return to?.type === from.type && !Number.isNaN(to.ms) ? value.takenAt + Math.floor(to.ms - from.ms) : undefined;
}

export class NextChange {
  /** Results per computation. A list and its count make the same comparison, so one query serves both. */
  readonly #known = new WeakMap<object, Map<string, number | undefined>>();

  constructor(
    private readonly dialect: Dialect,
    private readonly session: Session,
  ) {}

  /** When the select's result can next change, in ms since 1970. `Infinity` for never, `undefined` if unknown. */
  async find(computation: object, select: Select, schema: Schema): Promise<number | undefined> {
    let earliest = Infinity;
    for (const value of select.values) {
      const time =
        value.kind === 'stepping' ? value.changesAt : await this.#ofValue(computation, value, select, schema);
      if (time === undefined) return undefined;
      earliest = Math.min(earliest, time);
    }
    return earliest;
  }

  async #ofValue(computation: object, value: Moving, { call, query }: Select, { tables, catalog }: Schema) {
    const comparison = comparisonOf(query, call.sql, value.binding);
    const columnType = comparison && tables.named(comparison.table)?.columns.get(comparison.column);
    if (value.kind === 'word') {
      const isText = columnType ? !TEMPORAL_TYPES.includes(columnType) : isTextOperand(query, value.binding);
      if (isText || (comparison && this.dialect !== 'postgres')) return Infinity;
      if (!value.isNow) return undefined;
    }
    if (!comparison || !catalog.tables.has(comparison.table) || !(columnType || comparison.isOnlyTable))
      return value.kind === 'today' ? nextMidnight(Date.now(), value.zones) : undefined;

    const binding = call.bindings[value.binding];
    const known = this.#known.get(computation) ?? new Map<string, number | undefined>();
    const id = JSON.stringify([comparison, value.kind, binding instanceof Date ? binding : String(binding)]);
    this.#known.set(computation, known);
    if (!known.has(id)) known.set(id, await this.#ask(comparison, value, binding).catch(() => undefined));
    return known.get(id);
  }

  async #ask(comparison: Comparison, value: Moving, binding: unknown) {
    const { tableSql, columnSql: column, changesAfterEqual } = comparison;
    // PostgreSQL casts the binding to the column's type, so the query also returns the cast value as `bound`.
    const isCast = this.dialect === 'postgres';
    const bound = isCast ? `, coalesce(min(case when false then ${column} end), ?) as bound` : '';
    const { rows } = await this.session(
      `select min(${column}) as nearest${bound} from ${tableSql} where ${column} ${changesAfterEqual ? '>=' : '>'} ?`,
      isCast ? [binding, binding] : [binding],
    );
    return timeOfChange(value, isCast ? rows[0]?.bound : binding, rows[0]?.nearest);
  }
}
