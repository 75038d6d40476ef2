import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';

import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';

import { testStoreContract } from '../../server/src/stores/contract';
import { Connection } from '../../server/src/stores/redis/connection';
import { unique } from '../support/content.mjs';
import { freePort, until } from '../support/processes.mjs';
import { startProxy } from '../support/proxy.mjs';
import { countCommands, startCluster, startRedis, startTlsRedis } from '../support/redis.mjs';
import { createStores } from '../support/stores';

const stores = await createStores();
const connect = (redis, options) => stores.connect({ redis, ...options });
const [shared, cluster] = [await startRedis(), await startCluster()];
afterAll(() => Promise.all([shared.stop(), cluster.stop()]));
afterEach(() => void vi.useRealTimers());

describe.each([
  ['one Redis', shared.url],
  ['a cluster', cluster.config],
])('%s', (_, redis) => {
  describe('in one process', () => testStoreContract({ test, create: () => stores.open({ redis, prefix: unique() }) }));

  describe('written by one process and read by another', () =>
    testStoreContract({
      test,
      async create() {
        const options = { redis, prefix: unique() };
        const [writer, reader] = [await stores.open(options), await stores.open(options)];
        const methods = ['position', 'holds', 'set', 'invalidate'].map((name) => [name, writer[name].bind(writer)]);
        return {
          ...Object.fromEntries(methods),
          get: (key) => reader.get(key),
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

const untilSharing = ({ store }) => until('Redis', () => !store.warning);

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

  const commands = await countCommands(redis, () =>
    a.put('key', { tags: ['a'] }).then(() => a.store.invalidate(['a'])),
  );
  expect([await a.has('key'), await ab.has('key')]).toEqual([false, true]);
  expect(Object.keys(commands).filter((name) => /flush|scan|keys/.test(name))).toEqual([]);
  expect((await redis.client.keys('*')).filter((key) => !/^ab?:/.test(key))).toEqual(['foreign']);
});

test('hits and invalidations send Redis nothing, and a miss two commands', async () => {
  const { store, put, has } = await connect(shared.url, { prefix: unique() });
  expect(await countCommands(shared, () => has('key').then(() => put('key')))).toEqual({ get: 1, set: 1 });
  const commands = await countCommands(shared, async () => {
    for (let hit = 0; hit < 100; hit += 1) expect(await has('key')).toBe(true);
    await store.invalidate(['key']);
  });
  expect(commands).toEqual({});
});

test('a process that starts later is served what is still valid, and nothing else', async () => {
  const prefix = unique();
  const first = await connect(shared.url, { prefix });
  for (const key of ['kept', 'ended']) await first.put(key);
  await first.store.invalidate(['ended']);
  const later = await connect(shared.url, { prefix });
  expect([await later.has('kept'), await later.has('ended')]).toEqual([true, false]);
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
  const view = await connect({ port: redis.port, host: '127.0.0.1', retryStrategy: () => null });
  await redis.kill();
  expect([await view.has('key'), view.store.warning]).toEqual([false, expect.stringContaining('Redis')]);
  await redis.launch();
  await untilSharing(view);
  await view.put('key');
  expect(await redis.client.exists('test:key')).toBe(1);
});

test('no invalidated fragment comes back when Redis restores an older snapshot', async () => {
  const redis = await ownRedis();
  const [reader, writer] = [await connect(redis.url), await connect(redis.url)];
  await reader.put('key');
  await redis.client.save();
  await writer.store.invalidate(['key']);
  await redis.kill();
  await redis.launch();
  expect(await redis.client.exists('test:key')).toBe(1);

  // One that kept a copy, and one that starts now.
  for (const view of [reader, await connect(redis.url)]) {
    await untilSharing(view);
    expect(await view.has('key')).toBe(false);
  }
});

describe('as hosts rent it out', () => {
  test('with TIME, INFO and scripts denied, it shares', async () => {
    const denied = ['-info', '-time', '-@scripting'];
    const { port } = await ownRedis({ args: ['--user', 'limited', 'on', '>secret', '~*', '+@all', ...denied] });
    const url = `redis://limited:secret@127.0.0.1:${port}`;
    const [one, two] = [await connect(url), await connect(url)];
    await one.put('key');
    expect([await two.has('key'), one.log.error.mock.calls]).toEqual([true, []]);
  });

  test('a URL goes with TLS options, for a self-signed certificate', async () => {
    const redis = await startTlsRedis();
    onTestFinished(redis.stop);
    const url = `rediss://127.0.0.1:${redis.tlsPort}`;
    expect((await connect(url)).store.warning).toContain('self-signed');
    const { put } = await connect({ url, tls: { rejectUnauthorized: false } });
    await put('key');
    expect(await redis.client.exists('test:key')).toBe(1);
  });

  test('a plain URL for a cluster gets a message that names the fix', async () => {
    const { has, log } = await connect(`redis://127.0.0.1:${cluster.nodes[0].port}`);
    for (let index = 0; index < 20; index += 1) await has(`key-${index}`);
    expect(log.error).toHaveBeenCalledWith(expect.stringContaining('redis: { cluster: [{ host, port }]'));
  });

  // Upstash does not run on loopback. This stands in for a full one, with the reply that its docs give.
  test('a full database is named once, and each process still caches', async () => {
    const replies = { set: '-ERR DB capacity quota exceeded', get: '$-1', del: ':0' };
    const server = createServer((socket) =>
      socket.on('data', (data) => {
        for (const [, name] of data.toString('latin1').matchAll(/(?:^|\n)\*\d+\r\n\$\d+\r\n(\w+)/g))
          socket.write(`${replies[name] ?? '+OK'}\r\n`);
      }),
    );
    const port = await freePort();
    await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
    onTestFinished(() => server.close());

    const { put, has, log } = await connect(`redis://127.0.0.1:${port}`);
    for (const key of ['one', 'two']) await put(key);
    expect([await has('two'), log.error.mock.calls]).toEqual([true, []]);
    expect(log.warn.mock.calls).toEqual([[expect.stringContaining('Redis is full')]]);
  });
});

test.each(['0.1', 'b9ea9e0'])('a fragment that release %s stored is a miss', async (release) => {
  const { redis: stored } = JSON.parse(
    readFileSync(new URL(`../fixtures/released/${release}.json`, import.meta.url), 'utf8'),
  );
  const redis = await ownRedis();
  for (const [key, value] of Object.entries(stored)) await redis.client.set(key, Buffer.from(value, 'base64'));
  const { has } = await connect(redis.url, { prefix: 'cache-flag' });
  expect(Object.keys(stored).length).toBeGreaterThan(1);
  for (const key of Object.keys(stored)) expect(await has(key.replace('cache-flag:', ''))).toBe(false);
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

test('after 10,000 fragments expire, Redis holds what it held before', async () => {
  const redis = await ownRedis();
  const { put } = await connect(redis.url);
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
});

test('the timeout of a connection that has closed does not end the next one', async () => {
  const redis = await ownRedis();
  const proxy = await startProxy(redis.port);
  onTestFinished(proxy.stop);
  const socketTimeout = 50_000;
  const connection = new Connection({ host: '127.0.0.1', port: proxy.port, socketTimeout }, 30_000);
  const ping = () => connection.send((client) => client.ping());
  onTestFinished(() => connection.close());
  await until('the connection', ping);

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
  const unanswered = ping().catch((error) => error);
  await until('the command to be sent', () => timers.length > 0);
  proxy.mend();
  expect(await unanswered).toBeInstanceOf(Error);
  await until('the next connection', ping);

  for (const { timer, callback } of timers) if (!timer._destroyed) callback();
  await expect(ping()).resolves.toBe('PONG');
});
