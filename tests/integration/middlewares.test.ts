import { expect, test, vi } from 'vitest';

import { bootApp } from '../support/app';
import { outcomeOf, warm } from '../support/probes';

const seen = vi.fn();
const policy = vi.fn((ctx) => ctx.request.headers['x-deny'] === undefined);

const app = await bootApp({
  config: { responses: { enabled: true, include: [/\/custom\//], query: 'bypass' }, graphql: { enabled: true } },
  plugins: { graphql: { config: { apolloServer: { plugins: [{ requestDidStart: async () => undefined }] } } } },
  middlewares: (stock) => [
    'global::count',
    { name: 'strapi::compression', config: { threshold: 0, br: false } },
    ...stock,
    'global::wrap',
  ],
  register(strapi) {
    strapi.get('policies').set('global::members', policy);
    const middlewares = strapi.get('middlewares');
    middlewares.set('global::count', () => (ctx, next) => (seen(ctx.path), next()));
    middlewares.set('global::wrap', () => async (ctx, next) => {
      if (ctx.get('X-Tenant')) ctx.state.tenant = ctx.tenant = ctx.get('X-Tenant');
      await next();
      if (ctx.get('X-Wrap')) ctx.body.meta.wrapped = [...(ctx.body.meta.wrapped ?? []), ctx.get('X-Wrap')];
      if (ctx.state.note) ctx.set('X-Note', ctx.state.note);
    });
  },
  routes: {
    '/custom/guarded': [() => 'inside', { policies: ['global::members'] }],
    '/custom/state': (ctx) => `${ctx.state.tenant}`,
    '/custom/context': (ctx) => `${ctx.tenant}`,
    '/custom/note': (ctx) => (ctx.state.note = 'noted'),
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
  expect(app.logs.join()).toContain('The front lane is off because of the middleware global::count, global::wrap.');
});

test('a policy runs on a hit', async () => {
  await warm(() => http.get('/api/custom/guarded'));
  expect(policy).toHaveBeenCalledTimes(4);
  await http.get('/api/custom/guarded').set('X-Deny', '1').expect(403);
});

test.each([
  ['state', 'X-Tenant'],
  ['context', 'X-Tenant'],
  ['rewritten', 'X-Who'],
])('what a middleware hands to the handler keeps callers apart: %s', async (path, header) => {
  await warm(() => http.get(`/api/custom/${path}`));
  for (const value of ['one', 'two', 'one'])
    expect((await warm(() => http.get(`/api/custom/${path}`).set(header, value))).text).toBe(value);
});

test('a handler that leaves something for a middleware is not cached', async () => {
  await http.get('/api/custom/note');
  const second = await http.get('/api/custom/note');
  expect([outcomeOf(second), second.headers['x-note']]).toEqual(['sets-state', 'noted']);
});

test('query: "bypass" caches only what has no query string', async () => {
  await warm(() => http.get('/api/tags?utm_source=mail'));
  expect(outcomeOf(await http.get('/api/tags?sort=name'))).toBe('query-string');
});

test("GraphQL is not cached past the app's Apollo plugins", async () => {
  expect(outcomeOf(await http.post('/graphql').send({ query: '{ tags { name } }' }))).toBe('apollo-plugins');
  expect(app.logs.join()).toContain('skipApolloPlugins');
});
