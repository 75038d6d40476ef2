/**
 * Checksums of each select of a computation. When two runs give different responses, the self-check compares these
 * checksums to name the cause.
 */
import { z } from 'zod';

const MOST_SELECTS = 100;

/** The checksums are summed over the rows, so row order is ignored. Selects with the same SQL share one sum. */
export const SelectEvidence = z.object({
  sql: z.number(),
  bindings: z.number(),
  ids: z.number(),
  values: z.number(),
  /** Of the columns that `ignoreFields` lets go stale. */
  ignored: z.number(),
  tables: z.array(z.string()),
  hasLimit: z.boolean(),
  /** Whether the select filters, sorts or aggregates by an ignored column. */
  followsIgnored: z.boolean(),
});

export type SelectEvidence = z.infer<typeof SelectEvidence>;

export interface Select extends Pick<SelectEvidence, 'hasLimit' | 'followsIgnored'> {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  readonly tables: readonly string[];
  readonly rows: readonly Record<string, unknown>[];
  readonly ignoredColumns: readonly string[];
}

/** A populate returns one row once for each entry that links to it, and tells those apart by the link's column. */
const isId = (column: string): boolean => column === 'id' || column.endsWith('_id');

function textOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value);
  return Buffer.isBuffer(value) ? value.toString('latin1') : JSON.stringify(value);
}

/** FNV-1a. A collision can only make the self-check report the wrong cause for a mismatch. */
function checksum(value: unknown, seed = 0x811c9dc5): number {
  const text = textOf(value);
  let hash = seed;
  for (let at = 0; at < text.length; at += 1) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return Math.imul(hash ^ text.length, 0x01000193);
}

export class Evidence {
  /** Set where the answer is meant to differ from run to run, as it does with a signed URL. */
  mayDiffer = false;
  readonly #bySql = new Map<string, SelectEvidence>();

  add({ sql, bindings, tables, rows, ignoredColumns, hasLimit, followsIgnored }: Select): void {
    let sums = this.#bySql.get(sql);
    if (!sums && this.#bySql.size >= MOST_SELECTS) return;
    sums ??= {
      sql: checksum(sql),
      bindings: 0,
      ids: 0,
      values: 0,
      ignored: 0,
      tables: [...tables],
      hasLimit,
      followsIgnored,
    };
    this.#bySql.set(sql, sums);

    for (const binding of bindings) sums.bindings = (sums.bindings + checksum(binding)) | 0;
    for (const row of rows) {
      let [ids, values, ignored] = [0, 1, 1];
      for (const column in row) {
        if (ignoredColumns.includes(column)) ignored = checksum(row[column], ignored);
        else values = checksum(row[column], values);
        if (isId(column) && !ignoredColumns.includes(column)) ids = checksum(row[column], ids || 1);
      }
      sums.ids = (sums.ids + ids) | 0;
      sums.values = (sums.values + values) | 0;
      sums.ignored = (sums.ignored + ignored) | 0;
    }
  }

  get selects(): SelectEvidence[] {
    return [...this.#bySql.values()];
  }
}
