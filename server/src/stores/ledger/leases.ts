/**
 * Leases let a busy process answer from its copy of the stamps without reading the ledger. The process registers as a
 * reader. Each ledger read that shows the registration unrevoked grants one lease, counted from the start of the read.
 * After committing a stamp, a writer revokes the registrations of other processes and waits out their leases.
 *
 * Why that is enough: a read that lacks a stamp began before the stamp's COMMIT. If the read granted a lease, the
 * reader's registration existed by then. So the writer finds the registration, unless it was deleted, which happens
 * only a whole lease after some process saw it revoked. Only the rates of clocks matter, never their agreement.
 *
 * A revoked process reads the ledger for each request, and registers again once writes have paused. So a run of writes
 * waits once, and an idle or dead process costs one wait.
 */
import { type Clock, CLOCK_MARGIN } from '../../core/support/clock';
import type { Recency } from './recency';
import { type LedgerRows, newNonce, type Registration } from './rows';

/**
 * Processes that run side by side must agree on this value. To lower it, release a shorter lease first, and a shorter
 * `WAIT_MS` in a later release.
 */
export const LEASE_MS = 200;
/** How long a writer waits: one lease, plus a margin for a reader whose clock runs 5% slower. */
const WAIT_MS = LEASE_MS * CLOCK_MARGIN;
const RENEW_AHEAD_MS = 20;
/** How long other processes must not have written before this process registers. Affects speed, not freshness. */
const QUIET_MS = 500;

type Rows = Pick<LedgerRows, 'readRegistrations' | 'register' | 'revoke' | 'unregister'>;

const ignore = (): undefined => undefined;

export class Leases implements Recency {
  #leaseEnd = -Infinity;
  #ownStamps = 0;
  #lastReadingAt = -Infinity;
  #foreignStampAt = -Infinity;
  /** The nonce of this process's latest registration. */
  #nonce: number | undefined;
  #registering: Promise<void> | undefined;
  /** The nonce of each revoked registration → when this process first saw it revoked. */
  #seenRevokedAt = new Map<number, number>();

  constructor(
    private readonly rows: Rows,
    private readonly clock: Clock,
  ) {}

  isCurrent(): boolean {
    return this.clock.now() < this.#leaseEnd;
  }

  isExpiring(): boolean {
    return this.#leaseEnd - this.clock.now() < RENEW_AHEAD_MS;
  }

  beginReading(): ReturnType<Recency['beginReading']> {
    const beganAt = this.clock.now();
    const ownStamps = this.#ownStamps;
    const wasRegistering = this.#registering !== undefined;
    // A lease is of no use to a process whose requests are further apart, and would make writers wait.
    const isBusy = beganAt - this.#lastReadingAt < LEASE_MS;
    this.#lastReadingAt = beganAt;

    return ({ registrations, hasForeignStamps }) => {
      if (hasForeignStamps) this.#foreignStampAt = this.clock.now();
      const own = registrations.find(({ nonce }) => nonce === this.#nonce);
      const isRegistered = own !== undefined && !own.isRevoked;
      // A writer does not wait out its own lease, so a read that overlapped an own stamp must grant none.
      if (isRegistered && ownStamps === this.#ownStamps) this.#leaseEnd = beganAt + LEASE_MS;

      const isQuiet = beganAt - this.#foreignStampAt >= QUIET_MS;
      if (!isRegistered && isBusy && isQuiet && !wasRegistering) this.#register();
      this.#noteRevoked(registrations);
    };
  }

  afterStamp(registrations: readonly Registration[]): Promise<void> {
    this.#ownStamps += 1;
    this.#leaseEnd = -Infinity;
    this.#noteRevoked(registrations);
    const others = registrations.filter(({ nonce }) => nonce !== this.#nonce);
    const live = others.filter(({ isRevoked }) => !isRevoked);
    // Revoking may fail: it only spares later writes their wait. The wait below outlasts any lease without this stamp.
    if (live.length > 0) this.#revoke(live).catch(ignore);
    const ends = others.map(({ nonce }) => (this.#seenRevokedAt.get(nonce) ?? this.clock.now()) + WAIT_MS);
    return this.clock.sleepUntil(Math.max(-Infinity, ...ends));
  }

  async close(): Promise<void> {
    await this.#registering;
    const nonce = this.#nonce;
    this.#nonce = undefined;
    this.#leaseEnd = -Infinity;
    const own = nonce === undefined ? [] : (await this.rows.readRegistrations()).filter((row) => row.nonce === nonce);
    if (own.length > 0) await this.rows.unregister(own);
  }

  /** Always inserts a new row, since other processes may already count the old row's last lease as expired. */
  #register(): void {
    this.#nonce = newNonce();
    this.#registering = this.rows
      .register(this.#nonce)
      .catch(ignore)
      .finally(() => (this.#registering = undefined));
  }

  async #revoke(registrations: readonly Registration[]): Promise<void> {
    await this.rows.revoke(registrations);
    for (const { nonce } of registrations)
      if (!this.#seenRevokedAt.has(nonce)) this.#seenRevokedAt.set(nonce, this.clock.now());
  }

  /** Notes when each registration was first seen revoked, and deletes any that has been revoked for a whole lease. */
  #noteRevoked(registrations: readonly Registration[]): void {
    const now = this.clock.now();
    const seenAt = ({ nonce }: Registration): number => this.#seenRevokedAt.get(nonce) ?? now;
    const revoked = registrations.filter(({ isRevoked }) => isRevoked);
    const over = revoked.filter((row) => now - seenAt(row) >= WAIT_MS);
    this.#seenRevokedAt = new Map(revoked.map((row) => [row.nonce, seenAt(row)]));
    if (over.length > 0) this.rows.unregister(over).catch(ignore);
  }
}
