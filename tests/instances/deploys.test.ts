import path from 'node:path';

import { expect, onTestFinished, test } from 'vitest';

import { ROOT } from '../support/app-folder.mjs';
import { createFleet, PATH, rename, titleAt, warmAt } from '../support/fleet';
import { outcomeOf } from '../support/probes';
import { run } from '../support/processes.mjs';
import { startRedis } from '../support/redis.mjs';

const fleet = await createFleet();

async function ownRedis() {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  return redis;
}

const { runInApp } = fleet;

test('a start invalidates, unless it is of the same release', async () => {
  const redis = await ownRedis();
  await redis.client.set('foreign', 'kept');
  const firstOutcome = async (config) => {
    const instance = await fleet.start(redis.url, config);
    const outcome = outcomeOf(await instance.http.get(PATH));
    await instance.stop('SIGTERM');
    return outcome;
  };

  const outcomes = [];
  for (const release of [undefined, undefined, 'one', 'one', 'two']) outcomes.push(await firstOutcome({ release }));
  expect(outcomes).toEqual(['MISS', 'MISS', 'MISS', 'HIT', 'MISS']);
  expect(await redis.client.get('foreign')).toBe('kept');
});

test('`strapi import` leaves a running server fresh, and carries source flags', { timeout: 300_000 }, async () => {
  const config = { release: 'one', sources: {} };
  const strapi = (...args) =>
    runInApp(
      [path.join(ROOT, 'node_modules/@strapi/strapi/bin/strapi.js'), ...args],
      fleet.settings(undefined, config),
    );
  const server = await fleet.start(undefined, config);

  await server.http.post('/api/test/flag?flags=news').expect(200);
  await rename(server, 'exported');
  await strapi('export', '--no-encrypt', '--file', 'backup', '--exclude', 'files');
  expect(await run('tar', ['-xzOf', 'backup.tar.gz'], { cwd: fleet.folder })).not.toMatch(
    /cache.flag.ledger|db\|articles/,
  );
  await rename(server, 'later');
  await server.http.post('/api/test/flag?flags=').expect(200);
  await warmAt(server);
  await server.http.get('/api/news');

  await strapi('import', '--force', '--file', 'backup.tar.gz', '--exclude', 'files');
  expect([await titleAt(server), await fleet.storedTitle()]).toEqual(['exported', 'exported']);
  expect((await server.http.get('/api/news')).body.headlines).toContain('exported');
});

test('a write during shutdown still invalidates, and then nothing keeps the process alive', async () => {
  const redis = await ownRedis();
  const server = await fleet.start(redis.url, { release: 'one' });
  await warmAt(server);

  // No process.exit: it ends only if every handle is closed.
  const script = `require('@strapi/strapi').createStrapi({ serveAdminPanel: false }).load().then((strapi) => {
    strapi.app.destroy = () => strapi.db.connection('articles').update({ title: 'at shutdown' });
    return strapi.destroy();
  })`;
  await runInApp(['-e', script], fleet.settings(redis.url, { release: 'one' }));
  expect(await titleAt(server)).toBe('at shutdown');
});

test('a bad config stops the boot and names the key', async () => {
  const boot = runInApp(['-e', `require('@strapi/strapi').createStrapi().load()`], { defaultDuration: 'soon' });
  await expect(boot).rejects.toThrow('cache-flag config: defaultDuration: "soon" is not a duration');
});

test('the memory store warns in a cluster worker', async () => {
  const script = path.join(ROOT, 'tests/fixtures/cluster.js');
  expect(await runInApp([script], { store: 'memory' })).toContain('The memory store is for one process');
});
