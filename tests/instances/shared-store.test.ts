import { expect, onTestFinished, test } from 'vitest';

import { API_KEY } from '../support/app';
import { createFleet, expectFreshUnderLoad, PATH, rename, titleAt, warmAt } from '../support/fleet';
import { outcomeOf } from '../support/probes';
import { startCluster, startRedis, startSentinel } from '../support/redis.mjs';

const fleet = await createFleet();

async function startPair(servers, redis, config) {
  onTestFinished(() => servers.stop());
  return [await fleet.start(redis, config), await fleet.start(redis, config)];
}

async function expectAllFresh(instances) {
  for (const instance of instances) expect(await titleAt(instance)).toBe(await fleet.storedTitle());
}

test("on one Redis, no instance is behind the other's write, and source flags count on both at once", async () => {
  const redis = await startRedis();
  const [one, two] = await startPair(redis, redis.url, { sources: {} });
  await one.http.get('/api/news');
  await one.http.post('/api/test/flag?flags=news').expect(200);
  await rename(two, 'flagged elsewhere');
  expect((await one.http.get('/api/news')).body.headlines).toContain('flagged elsewhere');

  await expectFreshUnderLoad([one, two], 30);
  await expectAllFresh([one, two]);
});

test('on a cluster of three masters, neither', async () => {
  const cluster = await startCluster();
  const [one, two] = await startPair(cluster, cluster.config);
  await expectFreshUnderLoad([one, two], 20);

  const paths = Array.from({ length: 200 }, (_, index) => `${PATH}&pagination[limit]=${index + 1}`);
  const readAll = async (instance) => {
    const answers = new Set();
    for (const path of paths)
      answers.add(
        await instance.http.get(path).then((response) => `${outcomeOf(response)} ${response.body.data[0].title}`),
      );
    return [...answers];
  };
  await readAll(one);
  expect(await readAll(two)).toEqual(['HIT 20']);
  await rename(one, 'spread');
  expect(await readAll(two)).toEqual([`MISS ${await fleet.storedTitle()}`]);
  await one.http.post('/api/cache-flag/invalidate').set('X-Cache-Flag-Key', API_KEY).expect(200);
  expect(await readAll(two)).toEqual(['MISS spread']);

  for (const { client } of cluster.nodes) expect(await client.dbsize()).toBeGreaterThan(30);
  expect(one.output() + two.output()).not.toMatch(/CROSSSLOT|unavailable/);
});

test('through a Sentinel failover to a replica that missed an invalidation, neither', async () => {
  const servers = await startSentinel();
  const { master, replica, sentinel } = servers;
  const instances = await startPair(servers, servers.config);
  await expectFreshUnderLoad(instances, 5);
  for (const instance of instances) await warmAt(instance);

  // The replica cannot sign in again, so it stays behind.
  await replica.client.config('SET', 'masterauth', 'wrong');
  await master.client.client('KILL', 'TYPE', 'replica');
  await rename(instances[0], 'lost by the replica');
  await master.kill();

  await expectAllFresh(instances);
  await rename(instances[0], 'during the failover');
  await expectAllFresh(instances);
  await sentinel.waitFor('+switch-master');
  for (const instance of instances) await warmAt(instance);
  await expectAllFresh(instances);
  await expectFreshUnderLoad(instances, 5);
});
