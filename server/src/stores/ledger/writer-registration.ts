/**
 * A stamp is written after its write's COMMIT, and a process can die in between. So a process registers as a writer
 * before it commits, renews the registration while it writes, and deletes it after a quiet time. The first process to
 * see an expired registration, by the database's clock, turns it into a stamp of everything (ledger.ts). A script that
 * calls `process.exit()` right after a write has that effect too.
 *
 * Each renewal also fetches the list of tables that cached results have read (listed-tables.ts).
 */
import { type Clock, CLOCK_MARGIN } from '../../core/support/clock';
import type { RegisteredWrite, Writers } from '../../database/writers';
import { type LedgerRows, newNonce } from './rows';

/**
 * A registration expires this long after its last renewal. Processes that run side by side must agree on this value,
 * `TRUST_MS` and `LINGER_MS`.
 */
export const WRITER_LIFETIME_MS = 4500;
/** How long a writer relies on a renewal and its list of tables, counted from when the renewal was sent. */
export const TRUST_MS = 2500;
/** A registration stays this long after its last write, so finding none proves that nobody wrote for this long. */
export const LINGER_MS = 1000;

const RENEW_EVERY_MS = 1000;
const RETRY_MS = 250;
const QUIET_MS = 2000;
/** How long a write waits to be registered. */
const WAIT_MS = 1000;

interface Parts {
  readonly rows: Pick<LedgerRows, 'addWriter' | 'renewWriter' | 'removeWriter' | 'hasOtherWriters'>;
  readonly clock: Clock;
  /** The tables that this process itself has listed, which its last renewal may lack. */
  readonly listed: { includesAny(tables: readonly string[]): boolean };
}

export class WriterRegistration implements Writers {
  nonce = newNonce();
  #mayHaveRow = false;
  /** Incremented whenever the registration's row is inserted anew, so that a write can detect a gap. */
  #term = 0;
  #trustedUntil = -Infinity;
  #listed: readonly string[] = [];
  #openWrites = 0;
  #lastWriteAt = -Infinity;
  /** True from when a write's wait for registration timed out until the next renewal. Meanwhile no write waits. */
  #isFailing = false;
  #waiting: (() => void)[] = [];
  #keeping: Promise<void> | undefined;
  readonly #closed = new AbortController();

  constructor(private readonly parts: Parts) {}

  expect(): void {
    this.#lastWriteAt = this.parts.clock.now();
    this.#keeping ??= this.#keep();
  }

  begin(): RegisteredWrite {
    const { rows, clock, listed } = this.parts;
    this.#openWrites += 1;
    this.expect();

    let start: { term: number; at: number } | undefined;
    const noteStart = (): void => {
      start = this.#isTrusted ? { term: this.#term, at: clock.now() } : undefined;
    };
    noteStart();
    const isUnbroken = (): boolean => this.#isTrusted && start?.term === this.#term;

    return {
      ready: start || this.#isFailing ? undefined : this.#nextRenewal().then(noteStart),
      isUnbroken,
      mayBeRead: (tables) =>
        !this.#isTrusted || tables.some((name) => this.#listed.includes(name)) || listed.includesAny(tables),
      wasAlone: async (session) => {
        const isAlone = !(await rows.hasOtherWriters(session, this.nonce));
        return isAlone && isUnbroken() && clock.now() - (start?.at ?? -Infinity) < LINGER_MS / CLOCK_MARGIN;
      },
      end: (isStamped) => {
        this.#openWrites -= 1;
        this.#lastWriteAt = clock.now();
        if (!isStamped) this.#abandon();
      },
    };
  }

  /** With a write still open, the registration is left to run out. */
  async close(): Promise<void> {
    if (this.#mayHaveRow) await this.parts.clock.sleepUntil(this.#lastWriteAt + LINGER_MS);
    this.#closed.abort();
    await this.#keeping;
  }

  get #isTrusted(): boolean {
    return this.parts.clock.now() < this.#trustedUntil;
  }

  get #isNeeded(): boolean {
    const isQuiet = this.parts.clock.now() - this.#lastWriteAt >= QUIET_MS;
    return !this.#closed.signal.aborted && (this.#openWrites > 0 || !isQuiet);
  }

  /**
   * Stops renewing the current row. Unless deleted, the row expires and other processes invalidate everything, which
   * covers a write whose stamp may never arrive.
   */
  #abandon(): void {
    this.nonce = newNonce();
    this.#mayHaveRow = false;
    this.#trustedUntil = -Infinity;
  }

  async #nextRenewal(): Promise<void> {
    const { clock } = this.parts;
    const done = new AbortController();
    const renewed = new Promise<void>((resolve) => this.#waiting.push(resolve));
    await Promise.race([renewed, clock.sleepUntil(clock.now() + WAIT_MS, done.signal)]);
    done.abort();
    this.#isFailing = !this.#isTrusted;
  }

  async #keep(): Promise<void> {
    const { clock } = this.parts;
    do {
      while (this.#isNeeded) {
        const sentAt = clock.now();
        const isRenewed = await this.#renew(sentAt).catch(() => false);
        await clock.sleepUntil(isRenewed ? sentAt + RENEW_EVERY_MS : clock.now() + RETRY_MS, this.#closed.signal);
      }
      await this.#leave();
    } while (this.#isNeeded);
    this.#keeping = undefined;
  }

  async #renew(sentAt: number): Promise<boolean> {
    const { rows } = this.parts;
    const { nonce } = this;
    let listed = this.#mayHaveRow ? await rows.renewWriter(nonce) : undefined;
    if (!listed && nonce === this.nonce) {
      this.#term += 1;
      this.#mayHaveRow = true;
      listed = await rows.addWriter(nonce);
    }
    if (!listed || nonce !== this.nonce) return false;
    this.#listed = listed;
    this.#trustedUntil = sentAt + TRUST_MS;
    this.#isFailing = false;
    for (const resume of this.#waiting.splice(0)) resume();
    return true;
  }

  /** If the delete fails, the registration expires and everything is invalidated, which only costs misses. */
  async #leave(): Promise<void> {
    const { nonce } = this;
    const mayLeave = this.#mayHaveRow && this.#openWrites === 0;
    this.#abandon();
    if (mayLeave) await this.parts.rows.removeWriter(nonce).catch(() => undefined);
  }
}
