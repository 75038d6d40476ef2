import { AsyncLocalStorage } from 'node:async_hooks';

import { expect, test, vi } from 'vitest';

import { bootApp, TAG } from '../../support/app';
import { createAdmin } from '../../support/callers.mjs';
import { unique } from '../../support/content.mjs';
import { outcomeOf, warm } from '../../support/probes';

const storage = new AsyncLocalStorage();
const handedOver = new WeakMap();
const seen = vi.fn();
/** Which middleware asks for no caching. */
let decliner;
const policy = vi.fn((ctx) => ctx.request.headers['x-deny'] === undefined);

const app = await bootApp({
  config: {
    responses: { enabled: true, include: [/\/custom\//], query: 'bypass', vary: ['X-Hidden'] },
    graphql: { enabled: true },
  },
  plugins: { graphql: { config: { apolloServer: { plugins: [{ requestDidStart: async () => undefined }] } } } },
  middlewares: (stock) => [
    'global::count',
    { name: 'strapi::compression', config: { threshold: 0, br: false } },
    ...stock,
    'global::wrap',
    { resolve: './src/by-path' },
  ],
  register(strapi) {
    strapi.get('policies').set('global::members', policy);
    const middlewares = strapi.get('middlewares');
    middlewares.set('global::count', () => (ctx, next) => (seen(ctx.path), next()));
    middlewares.set('global::wrap', () => async (ctx, next) => {
      if (ctx.get('X-Tenant')) Object.assign(ctx.state, { tenant: ctx.get('X-Tenant'), __tenant: ctx.get('X-Tenant') });
      if (ctx.get('X-Other')) ctx.tenant = ctx.req.tenant = ctx.get('X-Other');
      if (ctx.get('X-Preset')) ctx.set('X-Preset', ctx.get('X-Preset'));
      if (decliner === 'global') app.cache.response(false);
      if (ctx.path.endsWith('viewed'))
        handedOver.set(ctx, await strapi.db.connection('tag_names').count({ tags: '*' }));
      Object.assign(ctx.state, { meta: {}, requestId: `${ctx.URL.host}${unique()}` });
      await storage.run(ctx.get('X-Hidden'), next);
      if (ctx.path.endsWith('typed')) ctx.body.year = ctx.body.at.getUTCFullYear() + Number(ctx.body.big);
      if (ctx.path.endsWith('typed')) delete ctx.body.big;
      if (ctx.get('X-Wrap')) ctx.body.meta.wrapped = [...(ctx.body.meta.wrapped ?? []), ctx.get('X-Wrap')];
    });
  },
  routes: {
    '/custom/guarded': [() => 'inside', { policies: ['global::members'] }],
    '/custom/state': (ctx) => `${ctx.state.tenant}`,
    '/custom/context': (ctx) => `${ctx.tenant}`,
    '/custom/underscored': (ctx) => `${ctx.state.__tenant}`,
    '/custom/req': (ctx) => `${ctx.req.tenant}`,
    '/custom/preset': (ctx) => ctx.response.get('X-Preset'),
    '/custom/raw-preset': (ctx) => `${ctx.res.getHeader('X-Preset')}`,
    '/custom/host': (ctx) => ctx.URL.host,
    '/custom/hidden': () => storage.getStore(),
    '/custom/note': (ctx) => (ctx.state.note = 'noted'),
    '/custom/note-on-context': (ctx) => (ctx.note = 'noted'),
    '/custom/note-inside': (ctx) => (ctx.state.meta.note = 'noted'),
    '/custom/typed': () => ({ at: new Date(0), big: 1n }),
    '/custom/traced': (ctx) => ctx.state.requestId,
    '/custom/private': [unique, { middlewares: [(ctx, next) => (ctx.set('Cache-Control', 'private'), next())] }],
    '/custom/viewed': (ctx) => handedOver.get(ctx)[0],
    '/custom/declined': [
      unique,
      { middlewares: [(ctx, next) => (decliner === 'route' && app.cache.response(false), next())] },
    ],
    '/custom/declined-globally': unique,
    '/custom/populated': [() => 'a', { middlewares: [(ctx, next) => ((ctx.query = { populate: '*' }), next())] }],
    '/custom/rewritten': [
      (ctx) => `${ctx.params.who}`,
      { middlewares: [(ctx, next) => ((ctx.params.who = ctx.get('X-Who')), next())] },
    ],
  },
});
const { http } = app;

test.each(['gzip', 'identity'])(
  'with %s, every middleware runs on every hit, and changes the body once',
  async (encoding) => {
    seen.mockClear();
    const get = (value) => http.get('/api/tags').set({ 'X-Wrap': value, 'Accept-Encoding': encoding });
    const responses = [];
    for (const value of 'aabba') responses.push(await get(value));

    expect(seen).toHaveBeenCalledTimes(5);
    expect(responses.map(({ body }) => body.meta.wrapped)).toEqual([['a'], ['a'], ['b'], ['b'], ['a']]);
    expect(responses.slice(1).map(outcomeOf)).toEqual(Array(4).fill('HIT'));
    expect(responses[1].headers['content-encoding']).toBe(encoding === 'gzip' ? 'gzip' : undefined);
    await get('a').set('If-None-Match', responses[0].headers.etag).expect(304);
    await get('b').set('If-None-Match', responses[0].headers.etag).expect(200);
  },
);

test('the plugin names what keeps the front lane off', () => {
  expect(app.logs.join()).toContain(
    'The front lane is off because of the middleware global::count, global::wrap, ./src/by-path.',
  );
});

test('a policy runs on a hit', async () => {
  await warm(() => http.get('/api/custom/guarded'));
  expect(policy).toHaveBeenCalledTimes(4);
  await http.get('/api/custom/guarded').set('X-Deny', '1').expect(403);
});

test.each([
  ['state', 'X-Tenant'],
  ['underscored', 'X-Tenant'],
  ['context', 'X-Other'],
  ['req', 'X-Other'],
  ['preset', 'X-Preset'],
  ['raw-preset', 'X-Preset'],
  ['host', 'Host'],
  ['hidden', 'X-Hidden'],
  ['rewritten', 'X-Who'],
])('what a middleware hands to the handler keeps callers apart: %s', async (path, header) => {
  await warm(() => http.get(`/api/custom/${path}`));
  for (const value of ['one', 'two', 'one'])
    expect((await warm(() => http.get(`/api/custom/${path}`).set(header, value))).text).toBe(value);
});

test.each([
  ['note', 'sets-state'],
  ['note-on-context', 'sets-state'],
  ['note-inside', 'sets-state'],
  ['private', 'private'],
  ['populated', 'HIT'],
])('the second request for %s gives %s', async (path, outcome) => {
  await http.get(`/api/custom/${path}`);
  expect(outcomeOf(await http.get(`/api/custom/${path}`).expect(200))).toBe(outcome);
});

test('a middleware gets Dates and BigInts on a hit as on a miss', async () => {
  expect((await warm(() => http.get('/api/custom/typed'))).body).toEqual({ at: new Date(0).toJSON(), year: 1971 });
});

test.each([
  ['global', '/api/custom/declined-globally'],
  ['global', '/api/custom/declined'],
  ['route', '/api/custom/declined'],
])('cache.response(false) in a %s middleware makes %s bypass, also when it is warm', async (which, url) => {
  const { text } = await warm(() => http.get(url));
  decliner = which;
  const declined = await http.get(url);
  decliner = undefined;
  expect([outcomeOf(declined), declined.text === text]).toEqual(['handler', false]);
  expect((await http.get(url)).text).toBe(text);
});

test('a response is not cached if a middleware read a view ahead of the handler', async () => {
  await app.strapi.db.connection.raw('create view tag_names as select name from tags');
  const before = await http.get('/api/custom/viewed');
  await app.strapi.documents(TAG).create({ data: { name: unique() } });
  const after = await http.get('/api/custom/viewed');
  expect([outcomeOf(after), after.body.tags]).toEqual(['unclassified-read', before.body.tags + 1]);
});

test('a request that never repeats stops filling the cache', async () => {
  const outcomes = [];
  for (let count = 0; count < 52; count += 1) outcomes.push(outcomeOf(await http.get('/api/custom/traced')));
  expect(outcomes).toEqual([...Array(50).fill('MISS'), 'never-repeats', 'never-repeats']);
});

test('query: "bypass" caches only what has no query string', async () => {
  await warm(() => http.get('/api/tags?utm_source=mail'));
  expect(outcomeOf(await http.get('/api/tags?sort=name'))).toBe('query-string');
});

test("GraphQL is not cached past the app's Apollo plugins", async () => {
  expect(outcomeOf(await http.post('/graphql').send({ query: '{ tags { name } }' }))).toBe('apollo-plugins');
  expect(app.logs.join()).toContain('skipApolloPlugins');
});

test('hits behind the app’s middlewares are counted by the path that they take', async () => {
  await warm(() => app.http.get('/api/authors'));
  const admin = await createAdmin(app);
  const { routes } = (await admin.http.get('/cache-flag/routes').expect(200)).body;
  expect(routes.find(({ name }) => name === '/api/authors').hitsByPath).toEqual({
    frontLane: 0,
    shortChain: 2,
    fullChain: 1,
  });
});
