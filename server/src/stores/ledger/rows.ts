/** What the ledger asks of the database. `table.ts` does it in SQL, and the simulation in the tests in memory. */
import { randomInt } from 'node:crypto';

/** Sums of nonces are taken modulo this, so that they stay exact in every database and driver. */
export const NONCE_RANGE = 2 ** 40;

export const newNonce = (): number => randomInt(1, NONCE_RANGE);

export const addNonces = (checksum: number, rows: readonly { nonce: number }[]): number =>
  rows.reduce((sum, { nonce }) => (sum + nonce) % NONCE_RANGE, checksum);

export interface RowKey {
  /** Rises with each insert, but rows do not commit in that order. */
  readonly id: number;
  /** Random, so it names the row even in a database that has been restored. */
  readonly nonce: number;
}

/** One invalidation. */
export interface Stamp extends RowKey {
  readonly tags: readonly string[];
}

/** A process's claim that it may be holding a lease. Once revoked, it gives no more. */
export interface Registration extends RowKey {
  readonly isRevoked: boolean;
}

/** What the table held at one moment. */
export interface Snapshot<S> {
  /** A checksum of the ledger: the sum of the nonces of every stamp that was ever committed, pruned or not. */
  readonly checksum: number;
  readonly stamps: readonly S[];
  readonly registrations: readonly Registration[];
}

/** Each method is one atomic statement on the primary. */
export interface LedgerRows {
  /** With the stamps whose id is above `afterId`, in order. */
  readAfter(afterId: number): Promise<Snapshot<Stamp>>;
  /** With all stamps, in order and without their tags. */
  readKeys(): Promise<Snapshot<RowKey>>;
  /** Those that are still there. */
  readStamps(keys: readonly RowKey[]): Promise<Stamp[]>;
  readRegistrations(): Promise<readonly Registration[]>;
  register(nonce: number): Promise<void>;
  revoke(keys: readonly RowKey[]): Promise<void>;
  unregister(keys: readonly RowKey[]): Promise<void>;
}
