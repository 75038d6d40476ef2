/** With the README's config, the owner is told what else could be cached, and why the rest is not. */
import { expect, test } from 'vitest';

import { parseConfig } from '../../../server/src/config';
import { bootApp, TAG } from '../../support/app';
import { createAdmin, createUser } from '../../support/callers.mjs';
import { inParallel } from '../../support/parallel.mjs';

const many = Array.from({ length: 25 }, (_, index) => `/many/${index}`);
const app = await bootApp({
  config: { responses: { enabled: true }, graphql: {} },
  routes: {
    '/reports/:year': () => strapi.documents(TAG).findMany({ populate: '*' }),
    '/cookie': (ctx) => (ctx.cookies.set('seen', '1'), {}),
    '/writes': () => strapi.db.query(TAG).updateMany({ where: { id: 0 }, data: { name: 'none' } }),
    '/clock': () => strapi.db.connection.raw('select random() from tags'),
    '/opt-out': () => (app.cache.response(false), {}),
    '/guarded': [() => ({}), { middlewares: [(_, next) => next()] }],
    '/gone': [(ctx) => ctx.notFound(), { cacheFlag: true }],
    '/excluded': [() => ({}), { cacheFlag: false }],
    '/personal': [(ctx) => (ctx.cookies.set('seen', '1'), { from: ctx.ip }), { cacheFlag: true }],
    ...Object.fromEntries(many.map((path) => [path, () => ({})])),
  },
});
const { strapi, http, logs } = app;
const [admin, user] = [await createAdmin(app), await createUser(app, 'public')];
const report = async () => (await admin.http.get('/cache-flag/routes').expect(200)).body;
const lines = () => logs.filter((line) => line.includes('More could be cached'));
const times = (count, request) => inParallel(4, Array.from({ length: count }), request);

test('the hundredth successful read names the route and a setting that includes just that route', async () => {
  await times(99, () => http.get('/api/reports/2026').expect(200));
  expect(lines()).toEqual([]);
  await times(5, () => http.get('/api/reports/2027').expect(200));
  expect(lines()).toEqual([expect.stringMatching(/100 requests to \/api\/reports\/:year .* add responses\.include/)]);

  const [pattern] = parseConfig({ responses: { include: /\['(.*)'\]/.exec(lines()[0])[1] } }).responses.include;
  expect(['/api/reports/:year', '/api/reports'].map((path) => pattern.test(path))).toEqual([true, false]);
});

test('signed-in users and GraphQL get theirs, and the most time saved comes first', async () => {
  await times(100, () => user.http.get('/api/tags').expect(200));
  const query = { query: '{ tags { name } }' };
  await times(100, () => http.post('/graphql').send(query).expect(200));
  expect((await http.post('/graphql').send(query)).headers['x-cache']).toBeUndefined();
  await http.post('/graphql').send({ query: '{ unknown }' });
  expect(lines().slice(1)).toEqual([
    expect.stringMatching(/100 requests by signed-in users have .* add responses\.users: true\.$/),
    expect.stringMatching(/100 requests to \/graphql have .* add graphql\.enabled: true\.$/),
  ]);
  const { suggestions } = await report();
  expect(suggestions.map(({ requests }) => requests).sort()).toEqual([100, 101, 104]);
  expect(suggestions).toEqual(suggestions.toSorted((a, b) => b.spentMs - a.spentMs));
});

test('a route that the setting would not cache gets no suggestion, and shows every known reason', async () => {
  for (const path of ['cookie', 'writes', 'clock', 'opt-out', 'gone', 'excluded', 'personal', 'reports/1?preview'])
    await http.get(`/api/${path}`);
  const { routes, suggestions } = await report();
  const reasonsOf = (name) => routes.find((route) => route.name === `/api/${name}`).reasons.map(({ reason }) => reason);
  expect(suggestions).toHaveLength(3);
  expect(['cookie', 'writes', 'clock', 'opt-out', 'personal', 'reports/:year'].map(reasonsOf)).toEqual([
    ['not-included', 'sets-cookie'],
    ['not-included', 'writes'],
    ['not-included', 'unclassified-read'],
    ['not-included', 'handler'],
    ['reads-address', 'sets-cookie'],
    ['not-included', 'draft'],
  ]);
  expect(routes.filter(({ isOnlyNotFound }) => isOnlyNotFound).map(({ name }) => name)).toEqual(['/api/gone']);
});

test('a route with a middleware of its own gets one', async () => {
  await http.get('/api/guarded');
  expect((await report()).suggestions.map(({ route }) => route)).toContain('/api/guarded');
});

test('the log gets twenty such lines at most', async () => {
  for (const path of many.slice(0, 19))
    await times(100, () => fetch(`${app.origin}/api${path}`).then((it) => it.text()));
  expect([lines().length, (await report()).suggestions.length]).toEqual([20, 23]);
});
