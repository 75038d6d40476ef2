/** The stamps of all processes, as this one sees them. */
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
  /** Awaited before each reading, so that requests which are about to arrive can share it. */
  readonly gather?: () => Promise<unknown>;
  /** That of this process's registration as a writer. */
  readonly ownWriter: () => number | undefined;
  /** A reading has shown that another process is writing. */
  readonly onOtherWriter: () => void;
  /** A writer's registration has run out, and this process is the one that has stamped everything for it. */
  readonly onWriterLost: () => void;
}

export class Ledger {
  readonly copy: StampCopy;
  /** As of the last reading. */
  hasOtherWriters = false;
  /** When the last good reading began, by `performance.now()`. */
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
    // A failure shows at the next reading that a request needs.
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

  /** Resolves once the stamp has committed. `isEverywhere` does once no process can answer without it, and never rejects. */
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

  /** What a lost writer has committed is not known, so its registration becomes a stamp of everything. */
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
