/** The stamps of all processes, as this one sees them. */
import { LRUCache } from 'lru-cache';

import { SharedRuns } from '../../core/support/shared-runs';
import type { Stamps } from '../local/stamps';
import type { Recency } from './recency';
import { type LedgerRows, newNonce } from './rows';
import { StampCopy } from './stamp-copy';

const OWN_STAMPS_KEPT = 5000;

interface Parts {
  readonly rows: LedgerRows;
  readonly recency: Recency;
  readonly maxSize: number;
  readonly keepsHistory: boolean;
  /** Awaited before each reading, so that requests which are about to arrive can share it. */
  readonly gather?: () => Promise<unknown>;
}

export class Ledger {
  readonly copy: StampCopy;
  /** The nonces of this process's stamps → whether they are postponed. */
  readonly #own = new LRUCache<number, { isPostponed: boolean }>({ max: OWN_STAMPS_KEPT });
  readonly #readings: SharedRuns<Stamps>;

  constructor(private readonly parts: Parts) {
    this.copy = new StampCopy({ ...parts, isPostponed: (nonce) => this.#own.peek(nonce)?.isPostponed ?? false });
    this.#readings = new SharedRuns(() => this.#read(), parts.gather);
  }

  /** The stamps, if the copy is known to hold every write that has returned. */
  currentNow(): Stamps | undefined {
    const { recency } = this.parts;
    if (!recency.isCurrent()) return undefined;
    // A failure shows at the next reading that a request needs.
    if (recency.isEnding() && !this.#readings.isBusy) this.#readings.next().catch(() => undefined);
    return this.copy.stamps;
  }

  /** The stamps of every write that returned before this call. */
  async current(): Promise<Stamps> {
    return this.currentNow() ?? this.read();
  }

  /** The stamps of every write that committed before this call. */
  read(): Promise<Stamps> {
    return this.#readings.next();
  }

  /** For a stamp that this process is about to insert. One that is postponed ends nothing here. */
  nonceForStamp({ isPostponed }: { isPostponed: boolean }): number {
    const nonce = newNonce();
    this.#own.set(nonce, { isPostponed });
    return nonce;
  }

  async #read(): Promise<Stamps> {
    const { recency } = this.parts;
    const isFirst = this.copy.checksum === undefined;
    const finish = recency.beginReading();
    const { registrations, newStamps } = await this.copy.catchUp();
    finish({ registrations, hasForeignStamps: !isFirst && newStamps.some((nonce) => !this.#own.has(nonce)) });
    return this.copy.stamps;
  }
}
