import type { Outcome, Sql } from '../session';

/** Statements that commit together. The transaction's outcome is the outcome of its last statement. */
export type Transaction = readonly Sql[];

/** One connection beside the app's pool. It opens on demand, and each call rejects once its time limit has passed. */
export interface OwnConnection {
  read(select: Sql, limitMs: number): Promise<Outcome>;
  /** Commits one transaction after the other, in one round trip. After a failure, any of them may have committed. */
  write(transactions: readonly Transaction[], limitMs: number): Promise<Outcome[]>;
  close(): Promise<void>;
}
