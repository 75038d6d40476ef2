import { isRecord } from '../core/support/guards';

export type Dialect = 'sqlite' | 'postgres' | 'mysql';

export type Row = Readonly<Record<string, unknown>>;

/** A statement or a part of one, with knex's placeholders. */
export interface Sql {
  readonly sql: string;
  readonly bindings?: readonly unknown[];
}

/** A statement's result, in the same form for every driver. */
export interface Outcome {
  readonly rows: readonly Row[];
  readonly affected: number | undefined;
  readonly insertId: number | undefined;
}

/**
 * Runs a select on one of the plugin's own connections, within a time limit. It sees committed rows only. Selects that
 * are asked for at the same moment share a round trip.
 */
export type Session = (sql: string, bindings?: readonly unknown[]) => Promise<Outcome>;

export const NO_OUTCOME: Outcome = { rows: [], affected: undefined, insertId: undefined };

const numberOr = (value: unknown): number | undefined => (typeof value === 'number' ? value : undefined);

/** `answer` is what a driver gives for one statement: its rows, or an object that describes the result. */
export function outcomeOf(answer: unknown): Outcome {
  if (Array.isArray(answer)) return { rows: answer as Row[], affected: answer.length, insertId: undefined };
  if (!isRecord(answer)) return NO_OUTCOME;
  return {
    rows: Array.isArray(answer.rows) ? (answer.rows as Row[]) : [],
    affected: numberOr(answer.rowCount ?? answer.affectedRows ?? answer.changes),
    insertId: numberOr(answer.insertId ?? answer.lastInsertRowid),
  };
}
