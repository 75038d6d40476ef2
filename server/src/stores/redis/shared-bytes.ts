import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { retryDelay } from '../../core/support/retry-delay';
import type { Connection } from './connection';
import { pack, type SharedFragment, unpack } from './format';

/** Invalidated fragments are never deleted from Redis, so even a fragment without an expiry gets a TTL. */
const LONGEST_STAY_MS = 365 * 24 * 3600 * 1000;
/** How Redis and Upstash say that they are full. */
const IS_FULL = /\bOOM |capacity quota exceeded/;

/** Fragments in Redis. Freshness does not depend on Redis, so after one failure it is skipped until it recovers. */
export class SharedBytes {
  #outage: { readonly since: number; readonly cause: string } | undefined;
  #retry: NodeJS.Timeout | undefined;
  #hasWarnedOfFull = false;
  #isClosed = false;

  constructor(
    private readonly connection: Connection,
    private readonly prefix: string,
    private readonly log: Logger,
  ) {}

  get failure(): string | undefined {
    return this.#outage?.cause;
  }

  async get(key: string): Promise<SharedFragment | undefined> {
    const packed = this.#outage ? undefined : await this.#fetch(key).catch((error: unknown) => this.#fail(error));
    return packed ? unpack(key, packed) : undefined;
  }

  async set(key: string, fragment: SharedFragment): Promise<void> {
    const stay = Math.ceil(Math.min(fragment.expiresAt - Date.now(), LONGEST_STAY_MS));
    if (this.#outage || stay <= 0) return;
    try {
      await this.connection.send((client) => client.set(`${this.prefix}:${key}`, pack(key, fragment), 'PX', stay));
    } catch (error) {
      if (IS_FULL.test(messageOf(error))) this.#warnOfFull(error);
      else this.#fail(error);
    }
  }

  /** Finds out at boot whether Redis answers. */
  async check(): Promise<void> {
    await this.connection.firstAttempt();
    await this.get('probe');
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    this.connection.close();
  }

  #fetch(key: string): Promise<Buffer | null> {
    return this.connection.send((client) =>
      client.getBuffer(`${this.prefix}:${key}`).catch((error: unknown) => {
        if (messageOf(error).startsWith('WRONGTYPE')) return null;
        throw error;
      }),
    );
  }

  #warnOfFull(error: unknown): void {
    if (this.#hasWarnedOfFull) return;
    this.#hasWarnedOfFull = true;
    this.log.warn(
      `Redis is full, so new fragments are not shared. Turn eviction on (allkeys-lru). ${messageOf(error)}`,
    );
  }

  #fail(error: unknown): undefined {
    if (this.#outage || this.#isClosed) return undefined;
    this.#outage = { since: Date.now(), cause: messageOf(error) };
    this.log.error(`The shared store is unavailable, so each process caches by itself: ${this.#outage.cause}`);
    this.#retryLater(this.#outage.since);
    return undefined;
  }

  #retryLater(since: number): void {
    if (this.#isClosed) return;
    const recover = (): void => {
      this.#outage = undefined;
      this.log.info('The shared store is available, and sharing has resumed.');
    };
    const attempt = (): void => {
      this.#fetch('probe').then(recover, () => this.#retryLater(since));
    };
    this.#retry = setTimeout(attempt, retryDelay(since)).unref();
  }
}
