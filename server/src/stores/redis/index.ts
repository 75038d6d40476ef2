/**
 * The database store, with fragments also in Redis: instances fill the cache for each other, and fragments can outlast
 * a restart. Invalidations stay in the database, so freshness never depends on Redis.
 */
import type { Fragment } from '../../core/store/store';
import { DatabaseStore, type DatabaseStoreOptions } from '../database';
import { Connection, type RedisConfig } from './connection';
import { SharedBytes } from './shared-bytes';

interface Options extends Omit<DatabaseStoreOptions, 'keepsHistory'> {
  readonly redis: RedisConfig;
  readonly prefix: string;
}

export class RedisStore extends DatabaseStore {
  readonly #shared: SharedBytes;

  constructor(options: Options) {
    super({ ...options, keepsHistory: true });
    const connection = new Connection(options.redis, options.timeout);
    this.#shared = new SharedBytes(connection, options.prefix, options.log);
  }

  get warning(): string | undefined {
    return this.#shared.failure;
  }

  override async start(): Promise<void> {
    await this.#shared.check();
    await super.start();
  }

  override async get(key: string): Promise<Fragment | undefined> {
    const local = await super.get(key);
    if (local) return local;

    const shared = await this.#shared.get(key);
    const stamps = await this.currentStamps();
    const since = shared && this.ledger.copy.positionAt(shared.checksum);
    // The checksum does not cover this process's unsent invalidations, so nothing is adopted while there are any.
    if (since && this.unsent === 0 && !this.fragments.get(key, stamps)) this.fragments.put(key, { ...shared, since });
    return this.fragments.get(key, stamps);
  }

  override async set(key: string, fragment: Fragment): Promise<void> {
    await super.set(key, fragment);
    const { stamps, checksum } = this.ledger.copy;
    const { since, ...rest } = fragment;
    if (checksum !== undefined && stamps.holds(since, rest.tags)) await this.#shared.set(key, { ...rest, checksum });
  }

  protected override async disconnect(): Promise<void> {
    this.#shared.close();
    await super.disconnect();
  }
}
