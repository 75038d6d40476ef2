/**
 * This process's copy of the stamps. Stamps commit out of id order, so reading "all above the last id" can miss a
 * stamp. The table's checksum detects that: it equals the sum of the nonces applied here only if no stamp was missed.
 * If the table's rows cannot explain the checksum, unread stamps were pruned or the database was restored. Then a new
 * epoch begins, which invalidates everything cached.
 */
import { randomUUID } from 'node:crypto';

import { LRUCache } from 'lru-cache';

import type { Position } from '../../core/store/store';
import { Stamps } from '../local/stamps';
import {
  addNonces,
  type LedgerRows,
  NONCE_RANGE,
  type Registration,
  type RowKey,
  type Stamp,
  type Writer,
} from './rows';

/** Well above what the table keeps. Forgetting a nonce can only cause a new epoch. */
const REMEMBERED_STAMPS = 5000;

export interface Reading {
  readonly registrations: readonly Registration[];
  readonly writers: readonly Writer[];
  /** The nonces of the stamps that were new to the copy. */
  readonly newStamps: readonly number[];
}

interface Parts {
  readonly rows: Pick<LedgerRows, 'readAfter' | 'readKeys' | 'readStamps'>;
  /** Bytes for the stamps. */
  readonly maxSize: number;
  /** Whether a new epoch starts from the oldest stamp in the table, so that others' fragments can be checked. */
  readonly keepsHistory: boolean;
}

export class StampCopy {
  stamps: Stamps;
  /** `undefined` before the first reading. */
  checksum: number | undefined;
  #lastId = 0;
  readonly #applied = new LRUCache<number, true>({ max: REMEMBERED_STAMPS });
  /** Each checksum that this copy has had → its sequence at that time. */
  readonly #sequences = new LRUCache<number, number>({ max: REMEMBERED_STAMPS });

  constructor(private readonly parts: Parts) {
    this.stamps = new Stamps(randomUUID(), parts.maxSize);
  }

  /** This copy's position at the time when it had this checksum, and so the same stamps as any process that had it. */
  positionAt(checksum: number): Position | undefined {
    const sequence = this.#sequences.peek(checksum);
    return sequence === undefined ? undefined : { epoch: this.stamps.position.epoch, sequence };
  }

  /** Invalidates tags in this process only. Other processes learn of them from the stamp in the table. */
  stampLocally(tags: readonly string[]): void {
    this.stamps.stamp(tags, this.stamps.position.sequence + 1);
  }

  /** Afterwards the copy holds every stamp that had committed before the call. Never call it twice at once. */
  async catchUp(): Promise<Reading> {
    const { rows, keepsHistory } = this.parts;
    if (this.checksum !== undefined) {
      const { checksum, stamps, ...others } = await rows.readAfter(this.#lastId);
      if (addNonces(this.checksum, stamps) === checksum) return { ...others, newStamps: this.#apply(stamps) };
    }

    const { checksum, stamps: keys, ...others } = await rows.readKeys();
    const missed = keys.filter(({ nonce }) => !this.#applied.has(nonce));
    const isExplained = this.checksum !== undefined && addNonces(this.checksum, missed) === checksum;
    const wanted = isExplained ? missed : keepsHistory ? keys : [];
    const found = wanted.length > 0 ? await rows.readStamps(wanted) : [];
    // Some may have been pruned between the two statements.
    const stamps = found.length === wanted.length ? found : [];
    if (!isExplained || stamps !== found) this.#startEpoch(keys, checksum - addNonces(0, stamps));
    this.#apply(stamps);
    return { ...others, newStamps: missed.map(({ nonce }) => nonce) };
  }

  #startEpoch(keys: readonly RowKey[], checksum: number): void {
    this.stamps = new Stamps(randomUUID(), this.parts.maxSize);
    this.checksum = (checksum + NONCE_RANGE) % NONCE_RANGE;
    this.#lastId = keys.at(-1)?.id ?? 0;
    this.#applied.clear();
    this.#sequences.clear();
    this.#sequences.set(this.checksum, 0);
    for (const { nonce } of keys) this.#applied.set(nonce, true);
  }

  #apply(stamps: readonly Stamp[]): number[] {
    for (const stamp of stamps) {
      this.stampLocally(stamp.tags);
      this.checksum = addNonces(this.checksum ?? 0, [stamp]);
      this.#lastId = Math.max(this.#lastId, stamp.id);
      this.#applied.set(stamp.nonce, true);
      this.#sequences.set(this.checksum, this.stamps.position.sequence);
    }
    return stamps.map(({ nonce }) => nonce);
  }
}
