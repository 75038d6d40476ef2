/** The ledger's operations on its table. `table.ts` implements them in SQL, and the tests' simulation in memory. */
import { randomInt } from 'node:crypto';

import type { Session } from '../../database/session';

/** Sums of nonces are taken modulo this, so that they stay exact in every database and driver. */
export const NONCE_RANGE = 2 ** 40;

export const newNonce = (): number => randomInt(1, NONCE_RANGE);

export const addNonces = (checksum: number, rows: readonly { nonce: number }[]): number =>
  rows.reduce((sum, { nonce }) => (sum + nonce) % NONCE_RANGE, checksum);

export interface RowKey {
  /** Rises with each insert, but rows do not commit in that order. */
  readonly id: number;
  /** Random, so it identifies the row even if a restored database reuses ids. */
  readonly nonce: number;
}

/** One invalidation. */
export interface Stamp extends RowKey {
  readonly tags: readonly string[];
}

/** A process's claim that it may be holding a lease. A revoked registration grants no further lease. */
export interface Registration extends RowKey {
  readonly isRevoked: boolean;
}

/** A process's claim that it may have committed a write that has no stamp yet. */
export interface Writer extends RowKey {
  /** Whether the registration has expired, by the database's clock. */
  readonly isOverdue: boolean;
}

/** What the table held at one moment. */
export interface Snapshot<S> {
  /** A checksum of the ledger: the sum of the nonces of every stamp that was ever committed, pruned or not. */
  readonly checksum: number;
  readonly stamps: readonly S[];
  readonly registrations: readonly Registration[];
  readonly writers: readonly Writer[];
}

/**
 * Each method is one round trip to the primary. A method that writes and also returns rows reads them after its write
 * has committed.
 */
export interface LedgerRows {
  /** A snapshot with the stamps whose id is above `afterId`, in order. */
  readAfter(afterId: number): Promise<Snapshot<Stamp>>;
  /** A snapshot with all stamps, in order and without their tags. */
  readKeys(): Promise<Snapshot<RowKey>>;
  /** The stamps with these keys that have not been pruned. */
  readStamps(keys: readonly RowKey[]): Promise<Stamp[]>;
  readRegistrations(): Promise<readonly Registration[]>;
  stamp(nonce: number, tags: readonly string[]): Promise<readonly Registration[]>;
  register(nonce: number): Promise<void>;
  revoke(keys: readonly RowKey[]): Promise<void>;
  unregister(keys: readonly RowKey[]): Promise<void>;
  /** Returns the listed tables. */
  addWriter(nonce: number): Promise<readonly string[]>;
  /** Returns the listed tables, or `undefined` if the registration is gone. */
  renewWriter(nonce: number): Promise<readonly string[] | undefined>;
  removeWriter(nonce: number): Promise<void>;
  /** Turns a writer's registration into a stamp of everything with this nonce, if it is still there and overdue. */
  stampOverdue(key: RowKey, nonce: number): Promise<boolean>;
  hasOtherWriters(session: Session, ownNonce: number): Promise<boolean>;
  /** Lists a table as read by a cached result (listed-tables.ts). Returns the nonces of the registered writers. */
  listTable(name: string): Promise<readonly number[]>;
}
