/** The built-in shared stores on a real database, with a bare knex standing where Strapi would. */
import createKnex from 'knex';
import { afterAll, onTestFinished, vi } from 'vitest';

import { GuardedStore } from '../../server/src/core/store/guarded-store';
import { OwnConnections } from '../../server/src/database/own';
import { DatabaseStore } from '../../server/src/stores/database';
import { RedisStore } from '../../server/src/stores/redis';
import { createDatabase, DATABASE, knexConfigOf } from './database';
import { scratchFolder } from './processes.mjs';

export async function createStores() {
  const { folder, remove } = scratchFolder('stores');
  const config = knexConfigOf(await createDatabase(folder));
  const knex = createKnex(config);
  afterAll(() => knex.destroy().then(remove));
  const strapi = {
    db: { connection: knex, dialect: { client: DATABASE }, getSchemaName: () => undefined, inTransaction: () => false },
  };

  /** As one process would have it. With `redis`, the Redis store. */
  async function open({ log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() }, ...given } = {}) {
    const connections = new OwnConnections(strapi, { hasReplicas: false });
    const options = { strapi, connections, log, prefix: 'test', maxSize: 50_000_000, timeout: 30_000, ...given };
    const store = given.redis ? new RedisStore(options) : new DatabaseStore({ ...options, keepsHistory: false });
    const closeStore = store.close.bind(store);
    store.close = () => closeStore().then(() => void connections.close());
    store.schema = { id: 'test', isContent: (table) => table === 'articles' };
    await store.start();
    return store;
  }

  /** The same behind its guard, until the test ends. */
  async function connect(options) {
    const log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const raw = await open({ ...options, log });
    const store = new GuardedStore(raw, log);
    onTestFinished(() => store.close());
    return {
      raw,
      store,
      log,
      put: async (key, { tags = ['all|', key], size = 1, expiresAt = Infinity } = {}) =>
        store.set(key, { body: Buffer.alloc(size), tags, since: await store.position(), expiresAt }),
      has: async (key) => (await store.get(key)) !== undefined,
    };
  }

  /** One process computes and reads, and another makes the invalidations. */
  async function openPair(options) {
    const [reader, writer] = [await open(options), await open(options)];
    const methods = ['position', 'holds', 'get', 'set'].map((name) => [name, reader[name].bind(reader)]);
    return {
      ...Object.fromEntries(methods),
      invalidate: (tags) => writer.invalidate(tags),
      close: () => Promise.all([reader.close(), writer.close()]),
    };
  }
  return { knex, open, openPair, connect };
}
