import type { Fragment, Store } from '../../core/store/store';
import { messageOf } from '../../core/support/errors';
import { LocalEntries } from '../local/local-entries';
import { STAMP_SHARE } from '../memory';
import { Connection, type RedisConfig } from './connection';
import { pack, unpack } from './format';
import { Ledger } from './ledger';

export interface RedisStoreOptions {
  readonly redis: RedisConfig;
  readonly prefix: string;
  /** Bytes for the fragments and stamps that this process keeps a copy of. */
  readonly maxSize: number;
  /** Milliseconds that one command may take. */
  readonly timeout: number;
  readonly maxStamps?: number;
}

/** Invalidated fragments are never deleted, so even one with no expiry must leave Redis some day. */
const LONGEST_STAY_MS = 365 * 24 * 3600 * 1000;

function tolerate(reply: string): (error: unknown) => null {
  return (error) => {
    if (messageOf(error).includes(reply)) return null;
    throw error;
  };
}

/** Shares fragments and stamps through Redis. Bytes are also kept here, and checked against the ledger on each read. */
export async function createRedisStore(options: RedisStoreOptions): Promise<Store> {
  const { redis, prefix, maxSize, timeout, maxStamps = 100_000 } = options;
  const copySize = Math.ceil(maxSize * STAMP_SHARE);
  const connection = new Connection(redis, timeout);
  const ledger = new Ledger(connection, { prefix, maxStamps, copySize });
  const entries = new LocalEntries(maxSize - copySize);
  await connection.firstAttempt();

  async function fetch(key: string): Promise<Fragment | undefined> {
    const packed = await connection.send((client) => client.getBuffer(`${prefix}:${key}`).catch(tolerate('WRONGTYPE')));
    return packed ? unpack(key, packed) : undefined;
  }

  return {
    position: () => ledger.current().then((stamps) => stamps.position),
    holds: (since, tags) => ledger.current().then((stamps) => stamps.holds(since, tags)),

    async get(key) {
      const reading = ledger.current();
      const local = entries.has(key) ? entries.take(key, await reading) : undefined;
      if (local) return local;

      const [shared, stamps] = await Promise.all([fetch(key), reading]);
      const holds = shared && Date.now() < shared.expiresAt && stamps.holds(shared.since, shared.tags);
      // This process may have stored it during the round trip, and then its computation can no longer be joined.
      if (!holds) return entries.take(key, stamps);
      entries.put(key, shared);
      return shared;
    },

    async set(key, fragment) {
      const stay = Math.ceil(Math.min(fragment.expiresAt - Date.now(), LONGEST_STAY_MS));
      // A slow computation must not displace the result of a later one.
      if (stay <= 0 || !ledger.lastSeen.holds(fragment.since, fragment.tags)) return;

      entries.put(key, fragment);
      const packed = pack(key, fragment);
      await connection.send((client) => client.set(`${prefix}:${key}`, packed, 'PX', stay).catch(tolerate('OOM ')));
    },

    invalidate: (tags, announcements = []) => ledger.stamp(tags, announcements),
    announce: (id, withinMs) => ledger.announce(id, withinMs),
    list: () => entries.list(ledger.lastSeen),
    close: () => Promise.resolve(connection.close()),
  };
}
