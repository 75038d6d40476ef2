import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';

import { afterAll, expect, onTestFinished, test, vi } from 'vitest';

import { bootApp } from '../../support/app';
import { createToken } from '../../support/callers.mjs';
import { startInstance } from '../../support/instance.mjs';
import { warm } from '../../support/probes';

const customize = (stock) => [
  ...stock.map((name) =>
    name === 'strapi::cors' ? { name, config: { origin: ['http://one.test', 'http://two.test'] } } : name,
  ),
  'strapi::compression',
];
const audit = (_, next) => next();
const inKoa = vi.fn();
const app = await bootApp({
  config: { responses: { enabled: true, include: [/guarded|filtered|behind/], safeMiddlewares: ['global::watch'] } },
  middlewares: (stock) => ['global::watch', ...customize(stock)],
  register(strapi) {
    strapi.get('policies').set('global::members', () => true);
    strapi.get('middlewares').set('global::watch', () => (_, next) => (inKoa(), next()));
    strapi.server.router.use('/api/behind', function limiter(_, next) {
      return next();
    });
  },
  routes: {
    '/guarded': [() => 'a', { policies: ['global::members'] }],
    '/filtered': [() => 'a', { middlewares: [audit] }],
    '/behind': () => 'a',
  },
});
const { accessKey } = await createToken(app);

const stock = (await import(path.join(app.folder, 'config/middlewares.js'))).default;
writeFileSync(path.join(app.folder, 'config/middlewares.js'), `module.exports = ${JSON.stringify(customize(stock))};`);
const uncached = await startInstance({ folder: app.folder, env: app.env, config: false });
afterAll(() => uncached.stop());

/** The raw answer, and whether Koa saw the request. */
async function send(origin, url, headers) {
  inKoa.mockClear();
  const response = await new Promise((resolve, reject) =>
    request(origin + url, { headers, agent: false }, resolve)
      .on('error', reject)
      .end(),
  );
  const { date, etag, 'x-cache': outcome, 'cache-status': status, ...rest } = response.headers;
  const essence = { status: response.statusCode, headers: rest, bytes: await buffer(response) };
  return {
    essence,
    etag,
    isDated: Boolean(date),
    label: [outcome, status],
    lane: inKoa.mock.calls.length === 0 ? 'front' : 'koa',
  };
}

// One relation only: with more, Strapi's order of keys varies between two computations.
const combinations = ['/api/homepage', '/api/articles?populate=cover'].flatMap((url) =>
  [{}, { authorization: `Bearer ${accessKey}` }].flatMap((caller) =>
    [{}, { origin: 'http://one.test' }, { origin: 'http://two.test' }, { origin: 'http://unlisted.test' }].flatMap(
      (origin) =>
        [{}, { 'accept-encoding': 'gzip' }, { 'accept-encoding': 'br' }, { 'strapi-response-format': 'v4' }].map(
          (more) => [url, { ...caller, ...origin, ...more }],
        ),
    ),
  ),
);

test('a miss, a hit in Koa and a hit in the front lane all equal the answer with no cache', async () => {
  const [labels, encodings] = [new Set(), new Set()];
  for (const [url, headers] of combinations) {
    const { essence } = await send(uncached.origin, url, headers);
    const answers = [];
    for (let round = 0; round < 4; round += 1) answers.push(await send(app.origin, url, headers));

    for (const answer of answers) expect(answer).toMatchObject({ etag: answers[0].etag, isDated: true });
    for (const answer of answers) expect(answer.essence).toEqual(essence);
    expect([answers[0].lane, answers[3].lane]).toEqual(['koa', 'front']);
    encodings.add(essence.headers['content-encoding']);
    answers.forEach(({ lane, label }) => labels.add(`${lane} ${label.join(' ')}`));
  }
  expect(encodings).toEqual(new Set([undefined, 'gzip', 'br']));
  expect([...labels].sort()).toEqual([
    'front HIT cache-flag; hit',
    'koa HIT cache-flag; hit',
    'koa MISS cache-flag; fwd=uri-miss; stored',
  ]);
});

test.each(['gzip', 'identity'])('both lanes give the same 304 for %s', async (encoding) => {
  const [url, headers] = [
    `/api/articles?populate=*&sort=${encoding === 'gzip' ? 'id' : 'title'}`,
    { 'accept-encoding': encoding },
  ];
  const conditional = { ...headers, 'if-none-match': (await send(app.origin, url, headers)).etag };
  const fromKoa = await send(app.origin, url, conditional);
  await send(app.origin, url, headers);
  expect([fromKoa.lane, fromKoa.essence.status]).toEqual(['koa', 304]);
  expect(await send(app.origin, url, conditional)).toEqual({ ...fromKoa, lane: 'front' });
});

test('the front lane writes the access log', async () => {
  await warm(() => app.http.get('/api/tags'));
  expect((await send(app.origin, '/api/tags', { 'accept-encoding': 'gzip, deflate' })).lane).toBe('front');
  expect(app.logs.filter((line) => /^.*http.*: GET \/api\/tags \(\d+ ms\) 200$/.test(line))).toHaveLength(5);
});

test.each([
  ['/guarded', 'the policy global::members'],
  ['/filtered', 'the middleware audit'],
  ['/behind', 'the middleware limiter'],
])('%s stays in Koa, and the plugin names %s', async (route, blocker) => {
  inKoa.mockClear();
  await warm(() => app.http.get(`/api${route}`));
  expect(inKoa).toHaveBeenCalledTimes(4);
  expect(
    app.logs.filter((line) => line.includes(`/api${route} does not use the front lane because of ${blocker}.`)),
  ).toHaveLength(1);
});

test('a guard around Koa’s `handleRequest` is not skipped', async () => {
  await warm(() => app.http.get('/api/tags'));
  const koa = app.strapi.server.app;
  koa.handleRequest = ({ res }) => res.writeHead(401).end();
  onTestFinished(() => delete koa.handleRequest);
  await app.http.get('/api/tags').expect(401);
});
