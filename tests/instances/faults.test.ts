import { expect, onTestFinished, test } from 'vitest';

import { API_KEY } from '../support/app';
import { PASSWORD } from '../support/callers';
import { createFleet, PATH, rename, titleAt, warmAt } from '../support/fleet';
import { outcomeOf } from '../support/probes';
import { until } from '../support/processes.mjs';
import { startProxy } from '../support/proxy.mjs';
import { startRedis } from '../support/redis.mjs';

const fleet = await createFleet();
const SECRET = 'a-redis-password';

async function ownRedis() {
  const redis = await startRedis({ password: SECRET });
  onTestFinished(() => redis.stop());
  return redis;
}

const stateChanges = (instance) => instance.output().match(/store is (?:un)?available/g);

test('with Redis down at boot, Strapi serves uncached, and caches once it is up', async () => {
  const redis = await ownRedis();
  await redis.kill();
  const instance = await fleet.start(redis.url);
  expect(outcomeOf(await instance.http.get(PATH).expect(200))).toBe('store-unavailable');

  await redis.launch();
  await warmAt(instance);
  expect(stateChanges(instance)).toEqual(['store is unavailable', 'store is available']);
});

test('with Redis frozen, killed or cut off, answers stay right and nothing older is served afterwards', async () => {
  const redis = await ownRedis();
  const proxy = await startProxy(redis.port);
  onTestFinished(proxy.stop);
  const instance = await fleet.start(`redis://:${SECRET}@127.0.0.1:${proxy.port}`, { storeTimeoutMs: 2000 });
  const signUp = { email: 'admin@example.com', firstname: 'Admin', password: PASSWORD };
  const { token } = (await instance.http.post('/admin/register-admin').send(signUp).expect(200)).body.data;

  const outages = {
    frozen: [redis.freeze, redis.thaw],
    killed: [redis.kill, redis.launch],
    'cut off': [proxy.cut, proxy.mend],
  };
  for (const [name, [begin, end]] of Object.entries(outages)) {
    await warmAt(instance);
    await begin();
    expect(await titleAt(instance)).toBe(await fleet.storedTitle());
    // The first read found out. This one does not ask the store at all.
    expect(outcomeOf(await instance.http.get(PATH))).toBe('store-unavailable');
    await rename(instance, name);
    expect(await titleAt(instance)).toBe(name);

    for (const manual of [
      instance.http.post('/api/cache-flag/invalidate?flags=other').set('X-Cache-Flag-Key', API_KEY),
      instance.http.post('/cache-flag/invalidate').auth(token, { type: 'bearer' }).send({ flags: 'other' }),
    ]) {
      expect((await manual.expect(503)).body.error.message).toContain('did not confirm');
    }

    await end();
    await warmAt(instance);
    expect(await titleAt(instance)).toBe(name);
  }
  expect(stateChanges(instance)).toEqual(Array(3).fill(['store is unavailable', 'store is available']).flat());
  expect(instance.output()).not.toContain(SECRET);
});

test('when the writer is killed between COMMIT and the invalidation, the other instance becomes fresh', async () => {
  const redis = await ownRedis();
  const [writer, reader] = [await fleet.start(redis.url), await fleet.start(redis.url)];
  await warmAt(reader);
  await expect(writer.http.post('/api/test/crash?title=committed')).rejects.toThrow();
  expect(await fleet.storedTitle()).toBe('committed');

  const [[, deadline]] = Object.entries(await redis.client.hgetall('cache-flag:{ledger1}:state')).filter(([field]) =>
    field.startsWith('write:'),
  );
  expect(Number(deadline)).toBeLessThanOrEqual(Date.now() + 5000);
  await until('the deadline', () => Date.now() > Number(deadline) + 1);
  expect(await titleAt(reader)).toBe('committed');
});
