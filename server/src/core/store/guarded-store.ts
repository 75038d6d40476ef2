import { messageOf, StoreError } from '../support/errors';
import { LIMITS } from '../support/limits';
import type { Logger } from '../support/logger';
import { retryDelay } from '../support/retry-delay';
import { within } from '../support/timeout';
import { EVERYTHING } from '../tags/tags';
import type { BuiltInStore } from './built-in-store';
import { type LastReading, withoutOwed } from './last-reading';
import { ReplicaLag } from './replica-lag';
import type { Fragment, Position, Store } from './store';

/** A store that has just failed may only have been slow, so for this long an invalidation retries the store at once. */
const WRITER_WAIT_MS = 1000;
const FINISH_MS = 3000;

/**
 * Keeps a failing store harmless. After one failure every read misses at once, and invalidations are "owed": kept in
 * memory and resent when the store recovers. Invariant: nothing is read from the store while an invalidation is owed.
 */
export class GuardedStore {
  #outage: { readonly since: number; readonly cause: string; latestError: unknown } | undefined;
  #owed = new Set<string>();
  #recovery: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;
  #lastPosition: Position | undefined;
  readonly #sending = new Set<Promise<unknown>>();
  readonly #replicaLag: ReplicaLag | undefined;

  constructor(
    private readonly store: BuiltInStore,
    private readonly log: Logger,
    private readonly replicaLagMs = 0,
    private readonly staleIfErrorMs = 0,
  ) {
    this.#replicaLag = replicaLagMs > 0 ? new ReplicaLag(replicaLagMs) : undefined;
  }

  /** Why the store is not in use, if it is not. */
  get failure(): string | undefined {
    return this.#outage?.cause;
  }

  /** Set while the database cannot be reached, for as long as `responses.staleIfError` allows. */
  get lastReading(): LastReading | undefined {
    const reading = this.#outage && this.store.lastReading?.(this.#outage.latestError);
    return reading && reading.ageMs < this.staleIfErrorMs ? withoutOwed(reading, this.#owed) : undefined;
  }

  get warning(): string | undefined {
    return this.store.warning;
  }

  async start(): Promise<void> {
    await this.store.start?.();
    await this.position();
  }

  get takesAnnouncements(): boolean {
    return this.store.announce !== undefined;
  }

  /** The last position that this process has read. The store may have advanced since. */
  get lastPosition(): Position | undefined {
    return this.#lastPosition;
  }

  /** `undefined` if the store cannot list. */
  list(): ReturnType<NonNullable<Store['list']>> | undefined {
    return this.store.list?.();
  }

  /** Like every read here, it gives `undefined` while the store is failing. */
  async position(): Promise<Position | undefined> {
    const position = await this.#attempt(() => this.store.position());
    this.#lastPosition = position ?? this.#lastPosition;
    if (position) this.#replicaLag?.note(position);
    return position;
  }

  /** Call after an invalidation. The lag of replicas is counted from when this process first sees it. */
  async noteChange(): Promise<void> {
    if (this.#replicaLag) await this.position();
  }

  /** When a result must expire because a replica may have been behind when it was read. Usually `Infinity`. */
  async replicaExpiry(startedAt: number, tags: () => readonly string[]): Promise<number> {
    return (await this.#replicaLag?.expiryOf(startedAt, (position) => this.holds(position, tags()))) ?? Infinity;
  }

  /** Whether the store is told of every write that can change a result whose first read came after `startedAt`. */
  seesWritesTo(tags: readonly string[], startedAt: number): boolean | Promise<boolean> {
    return this.store.seesWritesTo?.(tags, Date.now() - startedAt + 1 + this.replicaLagMs) ?? true;
  }

  positionNow(): Position | undefined {
    const position = this.#outage ? undefined : this.store.positionNow?.();
    this.#lastPosition = position ?? this.#lastPosition;
    return position;
  }

  holds(since: Position, tags: readonly string[]): Promise<boolean | undefined> {
    return this.#attempt(() => this.store.holds(since, tags));
  }

  get(key: string): Promise<Fragment | undefined> {
    return this.#attempt(() => this.store.get(key));
  }

  /** False if another process may have committed a write of which the store has yet to hear. */
  async catchUp(): Promise<boolean> {
    return (await this.#attempt(async () => this.store.catchUp?.())) ?? false;
  }

  /**
   * `isCaughtUp` means that the caller has just read the present position, so the store can skip checking for stamps.
   */
  getNow(key: string, isCaughtUp = false): Fragment | undefined {
    return this.#outage ? undefined : this.store.getNow?.(key, isCaughtUp);
  }

  async set(key: string, fragment: Fragment): Promise<void> {
    await this.#attempt(() => this.store.set(key, fragment));
  }

  async announce(id: string, withinMs: number): Promise<void> {
    await this.#attempt(async () => this.store.announce?.(id, withinMs));
  }

  /** Rejects if the store did not confirm. The invalidation is then owed, and resent before the store is read again. */
  invalidate(tags: readonly string[], announcements: readonly string[] = []): Promise<void> {
    return this.waitFor(this.send(tags, announcements));
  }

  /**
   * Waits for a promise from `send`, at most for the store's `maxWaitMs`. The send then continues in the background.
   */
  async waitFor(sending: Promise<void>): Promise<void> {
    const maxWaitMs = this.store.maxWaitMs?.() ?? Infinity;
    if (maxWaitMs > 0) await (maxWaitMs === Infinity ? sending : within(maxWaitMs, sending, () => undefined));
  }

  /** As `invalidate`, for a caller that bounds its own wait. */
  send(tags: readonly string[], announcements: readonly string[] = []): Promise<void> {
    const sending = this.#invalidate(tags, announcements);
    const settled: Promise<unknown> = sending.catch(() => undefined).finally(() => this.#sending.delete(settled));
    this.#sending.add(settled);
    return sending;
  }

  /** Waits a while for the invalidations that went on in the background, and sends those that are owed. */
  async finishSending(): Promise<void> {
    await within(FINISH_MS, Promise.all(this.#sending), () => undefined);
    if (this.#owed.size > 0) await within(FINISH_MS, this.#recover(), () => undefined);
  }

  async #invalidate(tags: readonly string[], announcements: readonly string[]): Promise<void> {
    const outage = this.#outage;
    if (!outage) {
      try {
        return await this.store.invalidate(tags, announcements);
      } catch (error) {
        this.#fail(error);
      }
    }

    this.#owe(tags);
    if (outage && Date.now() - outage.since < WRITER_WAIT_MS) await this.#recover();
    if (this.#outage) throw new StoreError(`The cache store did not confirm the invalidation: ${this.#outage.cause}`);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    if (this.#owed.size > 0) await this.#recover();
    if (this.#owed.size > 0) {
      this.log.error(
        'Stopping with invalidations that never reached the store. Invalidate all caches once it is back.',
      );
    }
    await this.store.close?.();
  }

  async #attempt<T>(operation: () => Promise<T>): Promise<T | undefined> {
    if (this.#outage) return undefined;
    try {
      const result = await operation();
      return this.#outage ? undefined : result;
    } catch (error) {
      this.#fail(error);
      return undefined;
    }
  }

  #owe(tags: Iterable<string>): void {
    for (const tag of tags) this.#owed.add(tag);
    if (this.#owed.size > LIMITS.owedTags || this.#owed.has(EVERYTHING)) this.#owed = new Set([EVERYTHING]);
  }

  #fail(error: unknown): void {
    if (this.#outage) return;
    this.#outage = { since: Date.now(), cause: messageOf(error), latestError: error };
    if (!this.#closed) this.log.error(`The store is unavailable, so nothing is cached: ${this.#outage.cause}`);
    if (!this.#closed && this.lastReading)
      this.log.warn(
        'Until the database is back, answers that were valid are served as stale, by responses.staleIfError.',
      );
    this.#retryLater();
  }

  #retryLater(): void {
    clearTimeout(this.#retry);
    const delay = retryDelay(this.#outage?.since ?? Date.now());
    if (!this.#closed) this.#retry = setTimeout(() => void this.#recover(), delay).unref();
  }

  #recover(): Promise<void> {
    this.#recovery ??= this.#resendInvalidations().finally(() => (this.#recovery = undefined));
    return this.#recovery;
  }

  async #resendInvalidations(): Promise<void> {
    if (!this.#outage) return;
    let resending: string[] = [];
    try {
      await this.store.position();
      // At least one round, so that a store that can be read but not written stays out of use.
      do {
        resending = [...this.#owed];
        this.#owed = new Set();
        await this.store.invalidate(resending);
      } while (this.#owed.size > 0);
      this.#outage = undefined;
      this.log.info('The store is available, and caching has resumed.');
    } catch (error) {
      if (this.#outage) this.#outage.latestError = error;
      this.#owe(resending);
      this.#retryLater();
    }
  }
}
