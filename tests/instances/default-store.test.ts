/** Several processes on one database, with no Redis and no set-up. */
import { afterAll, expect, test } from 'vitest';

import { API_KEY } from '../support/app';
import { PASSWORD, withBearer } from '../support/callers.mjs';
import { DATABASE } from '../support/database';
import { createFleet, expectFreshUnderLoad, PATH, rename, sendSql, titleAt, warmAt } from '../support/fleet';
import { startInstance } from '../support/instance.mjs';
import { untilNoWriter } from '../support/ledger';
import { outcomeOf } from '../support/probes';

const fleet = await createFleet();
const start = () => startInstance({ folder: fleet.folder, env: fleet.env, config: fleet.settings() });
const [one, two] = [await start(), await start()];
afterAll(() => Promise.all([one.stop(), two.stop()]));

test('neither is behind the other’s write, for responses and flagged fragments alike', async () => {
  await expectFreshUnderLoad([one, two], 20);
  expect(one.output() + two.output()).not.toContain('unavailable');
});

test('an edit in one process leaves the other’s unrelated cached responses alone', async () => {
  await warmAt(two, '/api/tags');
  await rename(one, 'unrelated');
  expect(outcomeOf(await two.http.get('/api/tags'))).toBe('HIT');
});

test('a manual invalidation, a revoked token and a withdrawn permission count in the other at once', async () => {
  await warmAt(two);
  await one.http.post('/api/cache-flag/invalidate').set('X-Cache-Flag-Key', API_KEY).expect(200);
  expect(outcomeOf(await two.http.get(PATH))).toBe('MISS');

  const { id, accessKey } = (await one.http.post('/api/test/token').expect(200)).body;
  const withToken = { http: { get: (path) => two.http.get(path).auth(accessKey, { type: 'bearer' }) } };
  await warmAt(withToken);
  await one.http.post('/api/test/token').query({ id }).expect(200);
  await withToken.http.get(PATH).expect(401);

  await warmAt(two, '/api/authors');
  await one.http.post('/api/test/withdraw?action=api::author.author.find').expect(200);
  await two.http.get('/api/authors').expect(403);
});

test('a setting that is saved in one counts in the other at once', async () => {
  const account = { email: 'admin@example.com', firstname: 'Admin', password: PASSWORD };
  const { token } = (await one.http.post('/admin/register-admin').send(account).expect(200)).body.data;
  await warmAt(two, '/api/tags');
  const changes = { 'responses.exclude': '/api/tags' };
  await withBearer(one, token).put('/cache-flag/settings').send({ changes }).expect(200);
  expect(outcomeOf(await two.http.get('/api/tags'))).toBe('excluded');
});

test('a process that is paused holds up no write, and is fresh when it wakes', async () => {
  await warmAt(two);
  two.child.kill('SIGSTOP');
  await Promise.resolve(rename(one, 'while paused')).finally(() => two.child.kill('SIGCONT'));
  expect(await titleAt(two)).toBe('while paused');
});

test.skipIf(DATABASE === 'sqlite')('a process that is paused in a single update keeps no lock', async () => {
  const frozen = Promise.resolve(one.http.post('/api/test/freeze?title=frozen'));
  await expect.poll(() => fleet.storedTitle()).toBe('frozen');
  await Promise.resolve(rename(two, 'past it')).finally(() => one.child.kill('SIGCONT'));
  expect([(await frozen).status, await titleAt(one), await titleAt(two)]).toEqual([200, 'past it', 'past it']);
});

test('a table of the app’s own gets stamps only once a result has read it, and is fresh from then on', async () => {
  await fleet.database.schema.createTable('visits', (table) => table.integer('id'));
  const visit = () => sendSql(one, 'insert into visits values (1)');
  const counted = async () => (await two.http.get('/api/test/visits').expect(200)).body.count;
  const stamps = () => fleet.database('cache_flag_ledger').where({ kind: 'stamp' }).pluck('id');
  if (DATABASE !== 'sqlite') await untilNoWriter(fleet.database);

  const before = await stamps();
  for (let count = 1; count <= 5; count += 1) await visit();
  if (DATABASE !== 'sqlite') expect(await stamps()).toEqual(before);
  for (let count = 6; count <= 10; count += 1) {
    await counted();
    await visit();
    expect(await counted()).toBe(count);
  }
  await warmAt(two, '/api/test/visits');
  await visit();
  expect(await counted()).toBe(11);
});

// On SQLite no registration covers the moment between a commit and its stamp.
test.skipIf(DATABASE === 'sqlite')(
  'a writer that is killed right after COMMIT is noticed when its registration runs out',
  async () => {
    await warmAt(two);
    await expect(one.http.post('/api/test/crash?title=committed')).rejects.toThrow();
    expect(await fleet.storedTitle()).toBe('committed');
    await expect.poll(() => titleAt(two)).toBe('committed');
    await warmAt(two);

    await rename(two, 'after the crash');
    expect(await titleAt(two)).toBe('after the crash');
  },
);
