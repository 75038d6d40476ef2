/** An app whose config leaves caching unset, with a second instance beside it. */
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';

import { bootApp } from '../../support/app';
import { createAppFolder } from '../../support/app-folder.mjs';
import { createAdmin, createUser } from '../../support/callers.mjs';
import { startCdn } from '../../support/cdn.mjs';
import { unique } from '../../support/content.mjs';
import { createGate } from '../../support/gate.mjs';
import { startInstance } from '../../support/instance.mjs';
import { outcomeOf, warm } from '../../support/probes';
import { createSeededDatabase } from '../../support/seeded-database';

const CORE_STORE = 'strapi::core-store';

const cdn = await startCdn();
afterAll(cdn.stop);
let gate;
const tenants = new WeakMap();
const readTenant = (ctx, next) => (tenants.set(ctx, ctx.query.tenant), next());
const config = { graphql: { duration: '2 hours' }, edge: { purgers: [cdn.purgers.fastly] } };
const app = await bootApp({
  config,
  routes: {
    '/reports/:id': () => unique(),
    '/held': [() => unique(), { cacheFlag: true, middlewares: [async (_, next) => (await gate?.wait(), next())] }],
    '/tenant': [(ctx) => tenants.get(ctx), { cacheFlag: true, middlewares: [readTenant] }],
    '/cookie': (ctx) => (ctx.cookies.set('visit', '1'), 'hello'),
  },
});
const { strapi, http } = app;
const other = await startInstance({ folder: app.folder, env: app.env, config });
afterAll(() => other.stop());
const admin = await createAdmin(app, ['plugin::cache-flag.settings']);

const put = (changes, caller = admin) => caller.http.put('/cache-flag/settings').send({ changes });
const save = (changes) => put(changes).expect(200);
const fields = async () => (await admin.http.get('/cache-flag/settings').expect(200)).body.fields;
const outcomeAt = async (instance, path) => outcomeOf(await instance.http.get(path));
const query = (instance) => instance.http.post('/graphql').send({ query: '{ tags { name } }' });

afterEach(() => {
  gate = undefined;
  vi.useRealTimers();
});

test('while caching is off, the app answers as it does without the plugin', async () => {
  const { folder, remove } = createAppFolder();
  const plain = await startInstance({ folder, env: await createSeededDatabase(folder), config: false });
  onTestFinished(() => plain.stop().then(remove));
  const seen = ({ status, headers: { date, ...headers }, text }) => ({
    status,
    headers: Object.entries(headers),
    text: text?.replace(/"documentId":"\w+"/g, ''),
  });

  for (const request of [
    (instance) => instance.http.get('/api/tags?fields=name&utm_source=a').set('Origin', 'https://example.com'),
    (instance) => instance.http.head('/api/tags?fields=name'),
    (instance) => instance.http.get('/api/tags?nonsense=1&sort=nonsense'),
    (instance) => instance.http.get('/api/tags').auth('wrong', { type: 'bearer' }),
    (instance) => instance.http.get('/api/test/title'),
    (instance) => instance.http.get('/api/nowhere'),
    query,
  ]) {
    const expected = seen(await request(plain));
    for (let round = 0; round < 3; round += 1) expect(seen(await request(other))).toEqual(expected);
  }
});

test('REST and GraphQL are switched on for all instances, each by itself', async () => {
  expect(await outcomeAt(other, '/api/tags')).toBeUndefined();
  await save({ 'responses.enabled': true });
  expect([await outcomeAt(other, '/api/tags'), outcomeOf(await query(other))]).toEqual(['MISS', undefined]);
  await warm(() => other.http.get('/api/tags'));

  await save({ 'graphql.enabled': true });
  for (const instance of [other, app]) {
    expect(outcomeOf(await query(instance))).toBe('MISS');
    await warm(() => query(instance));
  }
});

test('an exclusion invalidates what every instance has cached, and purges the CDN', async () => {
  await warm(() => other.http.get('/api/tags'));
  const { headers } = await warm(() => http.get('/api/tags'));
  await expect
    .poll(async () => (await strapi.service('plugin::cache-flag.operations').status()).purgers[0].pending)
    .toBe(0);
  const before = cdn.purged('fastly').length;

  await save({ 'responses.exclude': '/API/tag*' });
  expect([await outcomeAt(other, '/api/tags'), await outcomeAt(app, '/api/tags/')]).toEqual(['excluded', 'excluded']);
  const isPurged = (tag) => cdn.purged('fastly').slice(before).includes(tag);
  await expect.poll(() => headers['surrogate-key'].split(' ').some(isPurged)).toBe(true);
});

test('a request that began before a save stores nothing after it', async () => {
  gate = createGate();
  const held = http.get('/api/held').then((response) => response);
  await gate.reached;
  await save({ 'responses.exclude': '', 'responses.duration': '1 minute' });
  gate.open();
  const response = await held;
  expect([outcomeOf(response), response.headers['surrogate-control']]).toEqual(['settings-changed', undefined]);
});

test('a shorter duration counts', async () => {
  await warm(() => http.get('/api/tags'));
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 61_000 });
  expect(await outcomeAt(app, '/api/tags')).toBe('MISS');
});

test('including every path gets round no guard', async () => {
  expect(await outcomeAt(app, '/api/reports/1')).toBe('not-included');
  await save({ 'responses.include': '*' });
  await warm(() => http.get('/api/reports/1'));

  const user = await createUser(app);
  expect([
    outcomeOf(await user.http.get('/api/users/me').expect(200)),
    await outcomeAt(app, '/api/cookie'),
    await outcomeAt(app, '/api/tags?status=draft'),
    await outcomeAt(admin, '/admin/users/me'),
  ]).toEqual(['never-cached', 'sets-cookie', 'draft', undefined]);
});

test('an ignored parameter shares a cached response, but never one that a middleware may have chosen by it', async () => {
  await save({ 'responses.ignoreParameters': 'tenant\n gclid \n' });
  await warm(() => http.get('/api/tags?tenant=a'));
  expect(await outcomeAt(app, '/api/tags?tenant=b')).toBe('HIT');

  await warm(() => http.get('/api/tenant?tenant=a&gclid=1'));
  expect(await outcomeAt(app, '/api/tenant?tenant=a&gclid=2')).toBe('HIT');
  await http.get('/api/tenant?tenant=b&gclid=1').expect('b');
});

test('an instance that has not yet seen a save stores nothing by the old settings', async () => {
  await warm(() => http.get('/api/tags'));
  // Its lease never ends, as is so for a moment while another instance saves.
  vi.useFakeTimers({ toFake: ['performance'] });
  const key = 'plugin_cache-flag_setting_responses.exclude';
  await strapi.db.query(CORE_STORE).update({ where: { key }, data: { value: '{"version":1,"value":"/api/tags"}' } });
  await app.cache.invalidateAll();
  expect([await outcomeAt(app, '/api/tags'), await outcomeAt(app, '/api/tags')]).toEqual([
    'settings-changed',
    'excluded',
  ]);
});

describe('a refusal', () => {
  test('names each bad field, and saves none of the good ones', async () => {
    const before = await fields();
    const { body } = await put({
      observe: true,
      'responses.enabled': 'yes',
      'responses.duration': 'a while',
      'graphql.duration': '1 hour',
      'responses.include': '/fine\n^(a+)+$',
      'responses.ignoreParameters': 'loc*',
    }).expect(400);

    expect(body.error.details.fields).toEqual({
      'responses.enabled': 'Expected true or false.',
      'responses.duration': expect.stringContaining('"a while" is not a duration'),
      'graphql.duration': expect.stringContaining('set in config/plugins'),
      'responses.include': expect.stringContaining('looks like a regular expression'),
      'responses.ignoreParameters': expect.stringContaining('would ignore "locale"'),
    });
    expect(await fields()).toEqual(before);
    expect(before.filter(({ isLocked }) => isLocked)).toEqual([
      { name: 'graphql.duration', value: '7200s', isLocked: true },
    ]);
  });

  test.each(['responses.users', 'responses.safeMiddlewares', 'apiKey'])('meets %s', async (name) => {
    expect((await put({ [name]: 'true' }).expect(400)).body.error.message).toContain(name);
  });

  test('meets an admin with every other permission', async () => {
    const editor = await createAdmin(
      app,
      ['read', 'edit', 'invalidate'].map((name) => `plugin::cache-flag.${name}`),
    );
    expect((await put({ observe: true }, editor)).status).toBe(403);
    expect((await editor.http.get('/cache-flag/settings')).status).toBe(403);
  });
});

test('exclusions of a later format exclude everything, until they are saved again', async () => {
  const where = { key: 'plugin_cache-flag_setting_responses.exclude' };
  await strapi.db.query(CORE_STORE).update({ where, data: { value: '{"version":2,"value":"/api/tags"}' } });
  await fields();
  expect(await outcomeAt(app, '/api/authors')).toBe('excluded');
  expect(app.logs.join()).toContain('The stored setting responses.exclude cannot be used');

  await save({ 'responses.exclude': '' });
  expect(await outcomeAt(app, '/api/authors')).toBe('MISS');
});

test('switching off takes every instance out of the way at once', async () => {
  await warm(() => other.http.get('/api/tags'));
  await warm(() => query(other));
  await save({ 'responses.enabled': false, 'graphql.enabled': false });
  for (const { headers } of [await other.http.get('/api/tags'), await query(other), await http.get('/api/tags')])
    expect([headers['x-cache'], headers.etag, headers['surrogate-key']]).toEqual([undefined, undefined, undefined]);
});
