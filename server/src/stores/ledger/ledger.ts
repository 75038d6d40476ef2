/**
 * The ledger is the table of all processes' invalidations (stamps). This file writes stamps, and keeps this process's
 * copy of them current.
 */
import { LRUCache } from 'lru-cache';

import { SharedRuns } from '../../core/support/shared-runs';
import type { Stamps } from '../local/stamps';
import type { Recency } from './recency';
import { type LedgerRows, newNonce } from './rows';
import { type Reading, StampCopy } from './stamp-copy';

const OWN_STAMPS_KEPT = 5000;

interface Parts {
  readonly rows: LedgerRows;
  readonly recency: Recency;
  readonly maxSize: number;
  readonly keepsHistory: boolean;
  /** Awaited before each read of the table, so that requests which are about to arrive can share the read. */
  readonly gather?: () => Promise<unknown>;
  /** The nonce of this process's registration as a writer. */
  readonly ownWriter: () => number | undefined;
  /** Called when a read of the table shows that another process is writing. */
  readonly onOtherWriter: () => void;
  /** Called in the one process that turned a writer's expired registration into a stamp of everything. */
  readonly onWriterLost: () => void;
}

export class Ledger {
  readonly copy: StampCopy;
  /** As of the last read of the table. */
  hasOtherWriters = false;
  /** When the last successful read of the table began, by `performance.now()`. */
  readAt = -Infinity;
  /** The nonces of this process's stamps. */
  readonly #own = new LRUCache<number, true>({ max: OWN_STAMPS_KEPT });
  readonly #readings: SharedRuns<Stamps>;

  constructor(private readonly parts: Parts) {
    this.copy = new StampCopy(parts);
    this.#readings = new SharedRuns(() => this.#read(), parts.gather);
  }

  /** The stamps, if the copy is known to hold every write that has returned. */
  currentNow(): Stamps | undefined {
    const { recency } = this.parts;
    if (!recency.isCurrent()) return undefined;
    // Renews the lease in the background. A failure is ignored here, and surfaces at the next read for a request.
    if (recency.isExpiring() && !this.#readings.isBusy) this.#readings.next().catch(() => undefined);
    return this.copy.stamps;
  }

  /** The stamps of every write that returned before this call. */
  async current(): Promise<Stamps> {
    return this.currentNow() ?? this.read();
  }

  /** Every stamp that was committed before this call. */
  read(): Promise<Stamps> {
    return this.#readings.next();
  }

  /**
   * Resolves once the stamp has committed. `isEverywhere` resolves once no process can answer from a copy that lacks
   * the stamp, and never rejects.
   */
  async stamp(tags: readonly string[]): Promise<{ isEverywhere: Promise<void> }> {
    const nonce = newNonce();
    this.#own.set(nonce, true);
    return { isEverywhere: this.parts.recency.afterStamp(await this.parts.rows.stamp(nonce, tags)) };
  }

  async #read(): Promise<Stamps> {
    const isFirst = this.copy.checksum === undefined;
    const [beganAt, finish] = [performance.now(), this.parts.recency.beginReading()];
    const { registrations, newStamps } = await this.#catchUp();
    this.readAt = beganAt;
    finish({ registrations, hasForeignStamps: !isFirst && newStamps.some((nonce) => !this.#own.has(nonce)) });
    return this.copy.stamps;
  }

  /** A writer whose registration expired may have committed anything, so its row becomes a stamp of everything. */
  async #catchUp(): Promise<Reading> {
    const { rows, ownWriter, onOtherWriter, onWriterLost } = this.parts;
    const reading = await this.copy.catchUp();
    const others = reading.writers.filter(({ nonce }) => nonce !== ownWriter());
    this.hasOtherWriters = others.length > 0;
    if (this.hasOtherWriters) onOtherWriter();
    const overdue = others.filter(({ isOverdue }) => isOverdue);
    if (overdue.length === 0) return reading;

    const stamped = await Promise.all(overdue.map((key) => rows.stampOverdue(key, newNonce())));
    if (stamped.includes(true)) onWriterLost();
    return this.copy.catchUp();
  }
}
