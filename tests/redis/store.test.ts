import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';

import { GuardedStore } from '../../server/src/core/store/guarded-store';
import { testStoreContract } from '../../server/src/stores/contract';
import { createRedisStore } from '../../server/src/stores/redis';
import { unique } from '../support/content';
import { until } from '../support/processes.mjs';
import { startProxy } from '../support/proxy.mjs';
import { countCommands, startCluster, startRedis } from '../support/redis.mjs';

const open = (redis, options = {}) =>
  createRedisStore({ redis, prefix: 'test', maxSize: 50_000_000, timeout: 30_000, ...options });
const [shared, cluster] = [await startRedis(), await startCluster()];
afterAll(() => Promise.all([shared.stop(), cluster.stop()]));
afterEach(() => void vi.useRealTimers());

describe.each([
  ['one Redis', shared.url],
  ['a cluster', cluster.config],
])('%s', (_, redis) => {
  describe('in one process', () => testStoreContract({ test, create: () => open(redis, { prefix: unique() }) }));

  describe('written by one process and read by another, with few stamps', () =>
    testStoreContract({
      test,
      async create() {
        const options = { prefix: unique(), maxStamps: 3000 };
        const [writer, reader] = [await open(redis, options), await open(redis, options)];
        return {
          ...writer,
          get: reader.get,
          holds: reader.holds,
          close: () => Promise.all([writer.close(), reader.close()]),
        };
      },
    }));
});

async function ownRedis(options) {
  const redis = await startRedis(options);
  onTestFinished(() => redis.stop());
  return redis;
}

/** A process's view of the store, as the plugin uses it. */
async function connect(redis, options) {
  const log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const store = new GuardedStore(await open(redis, options), log);
  onTestFinished(() => store.close());
  return {
    store,
    log,
    put: async (key, { tags = ['all|', key], size = 1, expiresAt = Infinity } = {}) =>
      store.set(key, { body: Buffer.alloc(size), tags, since: await store.position(), expiresAt }),
    has: async (key) => (await store.get(key)) !== undefined,
    ready: () => until('the store', () => store.position()),
  };
}

test('fragments spread over the masters of a cluster', async () => {
  const prefix = unique();
  const { put } = await connect(cluster.config, { prefix });
  for (let index = 0; index < 200; index += 1) await put(`key-${index}`);
  for (const { client } of cluster.nodes) expect((await client.keys(`${prefix}:key-*`)).length).toBeGreaterThan(30);
});

test('the prefixes a and ab, and a foreign key, do not disturb each other', async () => {
  const redis = await ownRedis();
  await redis.client.set('foreign', 'kept');
  const [a, ab] = [await connect(redis.url, { prefix: 'a' }), await connect(redis.url, { prefix: 'ab' })];
  await ab.put('key');
  expect(await a.has('key')).toBe(false);

  const commands = await countCommands(redis, () => a.put('key').then(() => a.store.invalidate(['all|'])));
  expect([await a.has('key'), await ab.has('key')]).toEqual([false, true]);
  expect(Object.keys(commands).filter((name) => /flush|scan|keys/.test(name))).toEqual([]);
  expect((await redis.client.keys('*')).filter((key) => !/^ab?:/.test(key))).toEqual(['foreign']);
});

test('concurrent hits share one round trip and fetch no bytes', async () => {
  const { put, has } = await connect(shared.url, { prefix: unique() });
  await put('key');
  const commands = await countCommands(shared, () => Promise.all(Array.from({ length: 100 }, () => has('key'))));
  expect([commands.evalsha, commands.get]).toEqual([1, undefined]);
});

test('a read that is on its way finds what this process stores meanwhile', async () => {
  const { store, has } = await connect(shared.url, { prefix: unique() });
  const fragment = { body: Buffer.alloc(1), tags: [], since: await store.position(), expiresAt: Infinity };
  const found = has('key');
  await store.set('key', fragment);
  expect(await found).toBe(true);
});

test('a client that has given up connects again', async () => {
  const redis = await ownRedis();
  const { store, put, has, ready } = await connect({ port: redis.port, host: '127.0.0.1', retryStrategy: () => null });
  await redis.kill();
  expect(await store.position()).toBeUndefined();
  await redis.launch();
  await ready();
  await put('key');
  expect(await has('key')).toBe(true);
});

describe('no invalidated fragment comes back', () => {
  async function afterLoss(url, lose) {
    const [reader, writer] = [await connect(url), await connect(url)];
    await reader.put('key');
    await lose(() => writer.store.invalidate(['key']));

    // One that kept a copy and never saw the invalidation, and one that starts now.
    for (const view of [reader, await connect(url)]) {
      await view.ready();
      expect(await view.has('key')).toBe(false);
    }
    await reader.put('key');
    expect(await reader.has('key')).toBe(true);
  }

  const restoreSnapshot = (redis) => async (invalidate) => {
    await redis.client.save();
    await invalidate();
    await redis.kill();
    await redis.launch();
    expect(await redis.client.exists('test:key')).toBe(1);
  };

  test('when Redis restarts empty', async () => {
    const redis = await ownRedis();
    await afterLoss(redis.url, (invalidate) => invalidate().then(redis.kill).then(redis.launch));
  });

  test('when it restores an older snapshot', async () => {
    const redis = await ownRedis();
    await afterLoss(redis.url, restoreSnapshot(redis));
  });

  test('when it restores one, and INFO is forbidden', async () => {
    const redis = await ownRedis({ args: ['--user', 'limited', 'on', '>secret', '~*', '+@all', '-info'] });
    await afterLoss(
      { host: '127.0.0.1', port: redis.port, username: 'limited', password: 'secret', enableReadyCheck: false },
      restoreSnapshot(redis),
    );
  });

  test('when it takes over the data of a replica that lagged, without dropping a connection', async () => {
    const [redis, replica] = [await ownRedis(), await ownRedis()];
    const follow = async (follower, leader) => {
      await follower.client.replicaof('127.0.0.1', leader.port);
      await until('the sync', async () =>
        (await follower.client.info('replication')).includes('master_link_status:up'),
      );
    };
    await follow(replica, redis);
    await afterLoss(redis.url, async (invalidate) => {
      await until('the fragment', () => replica.client.exists('test:key'));
      await replica.client.replicaof('NO', 'ONE');
      await invalidate();
      await follow(redis, replica);
      await redis.client.replicaof('NO', 'ONE');
    });
  });

  test.each(['state', 'stamps'])('when the %s key alone is evicted', async (name) => {
    const redis = await ownRedis();
    await afterLoss(redis.url, async (invalidate) => {
      await invalidate();
      expect(await redis.client.del(`test:{ledger1}:${name}`)).toBe(1);
    });
  });
});

test.each(['allkeys-lru', 'allkeys-random', 'noeviction'])(
  'a Redis that is full under %s misses, and is never stale',
  async (policy) => {
    const redis = await ownRedis({ args: ['--maxmemory', '3mb', '--maxmemory-policy', policy] });
    const [one, two] = [await connect(redis.url), await connect(redis.url)];
    let hits = 0;
    for (let round = 0; round < 60; round += 1) {
      const keys = [0, 1, 2, 3].map((index) => `${round}-${index}`);
      await Promise.all([
        ...keys.map((key) => one.put(key, { tags: ['tag'], size: 50_000 })),
        two.store.invalidate(['other']),
      ]);
      for (const key of keys) hits += Number(await one.has(key));
      await two.store.invalidate(['tag']);
      for (const key of keys) expect([await one.has(key), await two.has(key)]).toEqual([false, false]);
    }
    expect(await redis.client.info(policy === 'noeviction' ? 'errorstats' : 'stats')).toMatch(
      /errorstat_OOM|evicted_keys:[1-9]/,
    );
    expect(hits).toBeGreaterThan(0);
    expect(one.log.error).not.toHaveBeenCalled();
  },
);

test.each(
  Object.entries({
    'cut short': async (client, key) => client.set(key, (await client.getBuffer(key)).subarray(0, -1)),
    'changed by one byte': async (client, key) => client.setrange(key, (await client.strlen(key)) - 1, 'x'),
    'of another version': (client, key) => client.setrange(key, 0, '\x02'),
    empty: (client, key) => client.set(key, ''),
    'of another type': (client, key) => client.del(key).then(() => client.lpush(key, 'x')),
    "another key's": (client, key) => client.copy(`${key}2`, key, 'REPLACE'),
  }),
)('a value that is %s is a miss', async (_, damage) => {
  const prefix = unique();
  const [writer, reader] = [await connect(shared.url, { prefix }), await connect(shared.url, { prefix })];
  for (const key of ['key', 'key2']) await writer.put(key);
  await damage(shared.client, `${prefix}:key`);
  expect([await reader.has('key'), await reader.has('key2')]).toEqual([false, true]);
});

test('an announcement ends everything once it is overdue, and nothing if it was settled', async () => {
  const [writer, reader] = [
    await connect(shared.url, { prefix: 'announced' }),
    await connect(shared.url, { prefix: 'announced' }),
  ];
  await reader.put('key');
  await writer.store.announce('settled', 60_000);
  expect(await reader.has('key')).toBe(true);
  await writer.store.invalidate([], ['settled']);
  expect(await shared.client.hkeys('announced:{ledger1}:state')).not.toContain('write:settled');

  await writer.store.announce('abandoned', -1);
  expect(await reader.has('key')).toBe(false);
});

test('after 10,000 fragments expire, Redis holds what it held before', async () => {
  const redis = await ownRedis();
  const { put, ready } = await connect(redis.url);
  await ready();
  const before = (await redis.client.keys('*')).sort();

  // The clock stands still here, so each one reaches Redis with the same second to live.
  vi.useFakeTimers({ toFake: ['Date'] });
  const commands = await countCommands(redis, () =>
    Promise.all(
      Array.from({ length: 10_000 }, (_, index) => put(`url-${index}`, { size: 500, expiresAt: Date.now() + 1000 })),
    ),
  );
  vi.useRealTimers();
  expect(commands.set).toBe(10_000);
  await until('the expiry', async () => (await redis.client.dbsize()) === before.length);
  expect((await redis.client.keys('*')).sort()).toEqual(before);
  expect(await redis.client.zcard('test:{ledger1}:stamps')).toBe(1);
});

test('the timeout of a connection that has closed does not end the next one', async () => {
  const redis = await ownRedis();
  const proxy = await startProxy(redis.port);
  onTestFinished(proxy.stop);
  const socketTimeout = 50_000;
  const store = await open({ host: '127.0.0.1', port: proxy.port, socketTimeout });
  onTestFinished(() => store.close());
  await until('the store', () => store.position());

  // Only the socket timeout is taken over, so that the test can let it run out.
  const timers = [];
  const { setTimeout: realTimeout } = globalThis;
  const spy = vi.spyOn(globalThis, 'setTimeout').mockImplementation((callback, ms, ...rest) => {
    const timer = realTimeout(callback, ms, ...rest);
    if (ms === socketTimeout) timers.push({ timer, callback });
    return timer;
  });
  onTestFinished(() => spy.mockRestore());

  proxy.cut();
  const unanswered = store.position().catch((error) => error);
  await until('the command to be sent', () => timers.length > 0);
  proxy.mend();
  expect(await unanswered).toBeInstanceOf(Error);
  await until('the next connection', () => store.position());

  for (const { timer, callback } of timers) if (!timer._destroyed) callback();
  await expect(store.position()).resolves.toHaveProperty('epoch');
});
