import { expect, onTestFinished, test } from 'vitest';

import { API_KEY } from '../support/app';
import { PASSWORD } from '../support/callers.mjs';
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

let misses = 0;
const miss = ({ http }) => http.get(`${PATH}&pagination[limit]=${(misses += 1)}`).expect(200);

async function untilShared(instance, redis) {
  const before = await redis.client.dbsize();
  await until('a fragment in Redis', () => miss(instance).then(async () => (await redis.client.dbsize()) > before));
}

const stateChanges = (instance) => instance.output().match(/store is (?:un)?available/g);

test('with Redis down at boot, each process caches by itself, and shares once it is up', async () => {
  const redis = await ownRedis();
  await redis.kill();
  const instance = await fleet.start(redis.url);
  await warmAt(instance);

  await redis.launch();
  await untilShared(instance, redis);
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
    // Only a miss asks Redis, and so finds out.
    await miss(instance);
    expect(outcomeOf(await instance.http.get(PATH))).toBe('HIT');
    await rename(instance, name);
    expect(await titleAt(instance)).toBe(name);

    for (const manual of [
      instance.http.post('/api/cache-flag/invalidate?flags=other').set('X-Cache-Flag-Key', API_KEY),
      instance.http.post('/cache-flag/invalidate').auth(token, { type: 'bearer' }).send({ flags: 'other' }),
    ]) {
      await manual.expect(200);
    }

    await end();
    await untilShared(instance, redis);
    await warmAt(instance);
    expect(await titleAt(instance)).toBe(name);
  }
  expect(stateChanges(instance)).toEqual(Array(3).fill(['store is unavailable', 'store is available']).flat());
  expect(instance.output()).not.toContain(SECRET);
});

test('with Redis far away, 400 writes at once all succeed', async () => {
  const redis = await ownRedis();
  const [writer, reader] = await Promise.all([fleet.start(redis.url), fleet.start(redis.url)]);
  await warmAt(reader);
  redis.freeze();
  onTestFinished(redis.thaw);
  expect((await writer.http.post('/api/test/flood?count=400').expect(200)).body).toEqual({ failed: 0 });
  expect(stateChanges(writer)).toBeNull();
});
