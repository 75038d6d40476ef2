import { afterAll, describe, expect, test } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { createAdmin, createToken, withBearer } from '../../support/callers.mjs';
import { startCdn } from '../../support/cdn.mjs';
import { publish, unique } from '../../support/content.mjs';
import { outcomeOf } from '../../support/probes';

const cdn = await startCdn();
afterAll(cdn.stop);
const SITE_TOKEN = 'the-token-of-the-front-end';

/** The names whose requests reached the handler. */
const computed = [];
const populate = (ctx, next) => ((ctx.query.populate = '*'), next());
const bannerOf = (name) => app.strapi.db.query(TAG).findOne({ where: { name } });
const ON_THE_WAY_OUT = {
  cookie: (ctx) => void (ctx.cookies.get('member') && (ctx.body.secret = 'for members')),
  header: (ctx) => ctx.set('X-Country', ctx.get('CF-IPCountry')),
  session: (ctx) => void (ctx.body.cart = ctx.session.cart),
  log: (ctx) => void (ctx.state.line = [ctx.ip, ctx.get('Referer'), ctx.get('User-Agent'), ctx.status]),
  query: async (ctx) => void (ctx.body.banner = await bannerOf('banner')),
  async fragment(ctx) {
    ctx.body.banner = await app.cache.fragment({ key: 'banner', flags: 'banner' }, () => 'Sale');
  },
  failure: () =>
    app.strapi.db
      .connection('tags')
      .select('no_such_column')
      .catch(() => undefined),
};
const app = await bootApp({
  config: {
    responses: { enabled: true, include: [/counted/] },
    graphql: { enabled: true },
    edge: { purgers: [cdn.purgers.fastly], warming: { onInvalidate: true, delay: 0.05, tokens: SITE_TOKEN } },
  },
  register(strapi) {
    strapi.get('policies').set('global::anybody', () => true);
    strapi.server.use((ctx, next) => {
      ctx.state.visit = [ctx.href, ctx.ip, ctx.get('User-Agent'), ctx.get('X-Request-Id')];
      if (ctx.query.secret) return next().then(() => ctx.set('Cache-Control', 'no-store'));
      return ctx.path === '/api/authors' && ctx.get('X-Blocked') ? ctx.forbidden() : next();
    });
    strapi.server.use(async (ctx, next) => {
      await next();
      await ON_THE_WAY_OUT[ctx.query.after]?.(ctx);
    });
  },
  routes: {
    '/counted/shareable/route': [() => ({}), { middlewares: [populate], cacheFlag: { shareable: true } }],
    '/counted/way/out': () => ({}),
    '/counted/guarded/route': [() => ({}), { middlewares: [populate] }],
    '/counted/policed/route': [() => ({}), { policies: ['global::anybody'], cacheFlag: { shareable: true } }],
    async '/counted/thrown/:name'(ctx) {
      return (
        (await strapi.db.query(TAG).findOne({ where: { name: ctx.params.name } })) ?? ctx.throw(404, 'No such tag.')
      );
    },
    '/counted/:name'(ctx) {
      app.cache.flag(ctx.params.name.split('-')[0]);
      computed.push(ctx.params.name);
      return { session: ctx.cookies.get('session') ?? null };
    },
  },
});
const { strapi, cache, http } = app;
const operations = strapi.plugin('cache-flag').service('operations');

const { id } = await createToken(app);
await strapi.db
  .query('admin::api-token')
  .update({ where: { id }, data: { accessKey: strapi.service('admin::api-token').hash(SITE_TOKEN) } });
const site = withBearer(app, SITE_TOKEN);

async function repeat(times, request) {
  for (let round = 0; round < times; round += 1) await request().expect(200);
}
const names = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}-${index}`);
const visit = (name) => http.get(`/api/counted/${name}`);

/** Returns what warming computed because of the action. A round that begins later shows that its round is over. */
async function warmedAfter(action) {
  const mark = unique().replace('-', '');
  await repeat(2, () => visit(mark));
  computed.length = 0;
  await action();
  for (const count of [1, 2]) {
    await cache.invalidate(mark);
    await expect.poll(() => computed.filter((name) => name === mark)).toHaveLength(count);
    await visit(mark);
  }
  return computed.filter((name) => name !== mark);
}

test('a response stays public behind a middleware that logs', async () => {
  expect((await http.get('/api/tags')).headers['cache-control']).toMatch(/^public/);
});

test('a response is private if a middleware read a header that a CDN does not tell apart', async () => {
  expect((await http.get('/api/authors').expect(200)).headers['cache-control']).toBe('private, no-cache');
});

test.each(['cookie', 'header', 'session'])(
  'or if it reads a %s on the way out, and Strapi still hits',
  async (what) => {
    const answers = [await visit(`way/out?after=${what}`), await visit(`way/out?after=${what}`)];
    expect(answers.map(outcomeOf)).toEqual(['MISS', 'HIT']);
    for (const { headers } of answers) expect(headers['cache-control']).toBe('private, no-cache');
  },
);

test('but not if it logs on the way out', async () => {
  const answers = [await visit('way/out?after=log'), await visit('way/out?after=log')];
  for (const { headers } of answers) expect(headers['cache-control']).toMatch(/^public/);
});

test('a public response varies by the forwarded host if a middleware read it, and only then', async () => {
  expect((await http.get('/api/tags')).headers.vary).not.toMatch(/forwarded/i);
  strapi.server.app.proxy = true;
  const { headers } = await http.get('/api/tags');
  strapi.server.app.proxy = false;
  expect(headers['cache-control']).toMatch(/^public/);
  expect(headers.vary).toMatch(/X-Forwarded-Host, X-Forwarded-Proto/);
});

describe('every answer that a front end may keep has tags', () => {
  const tagsOf = ({ headers }) => headers['surrogate-key']?.split(' ') ?? [];
  const graphql = (query = '{ tags { name } }') =>
    http.get('/graphql').set('Apollo-Require-Preflight', '1').query({ query });
  const controlOf = async (request) => {
    const seen = new Set();
    for (let round = 0; round < 4; round += 1) seen.add((await request().expect(200)).headers['cache-control']);
    return [...seen].join(' or ');
  };

  /** Its own tag is purged whenever it may have been overtaken, so only the others count. */
  async function expectPurged(request, edit) {
    const [first, second] = [await request(''), await request('twin')].map(tagsOf);
    const tags = first.filter((tag) => second.includes(tag) && !tag.startsWith('all.'));
    await expect.poll(async () => (await operations.status()).purgers[0].pending).toBe(0);
    cdn.calls.fastly.length = 0;
    await edit();
    await expect.poll(() => cdn.purged('fastly').some((tag) => tags.includes(tag))).toBe(true);
  }

  test('publishing the missing entry purges its 404, which is not stored', async () => {
    const { documentId } = await strapi.documents(ARTICLE).create({ data: { title: 'Soon' } });
    const request = (query) => http.get(`/api/articles/${documentId}?${query}`).expect(404);
    await expectPurged(request, () => strapi.documents(ARTICLE).publish({ documentId }));
    const answers = [await http.get('/api/articles/none'), await http.get('/api/articles/none')];
    expect(answers.map(outcomeOf)).toEqual(['MISS', 'MISS']);
    expect(answers[1].headers['cache-control']).toBe('private, no-cache');
  });

  test('and a 404 that a handler throws', async () => {
    const request = (query) => http.get(`/api/counted/thrown/awaited?${query}`).expect(404);
    expect((await request('')).body.error.message).toBe('No such tag.');
    await expectPurged(request, () => publish(app, TAG, { name: 'awaited' }));
  });

  test.each([
    ['query', () => publish(app, TAG, { name: 'banner' })],
    ['fragment', () => cache.invalidate('banner')],
  ])("what a middleware's %s adds on the way out, also to a hit", async (what, edit) => {
    const request = (query) => visit(`way/out?after=${what}&${query}`).expect(200);
    for (const query of ['', 'twin']) await request(query);
    expect(outcomeOf(await request(''))).toBe('HIT');
    await expectPurged(request, edit);
  });

  test('but not if such a query failed, since the response may hold a fallback', async () => {
    const response = await visit('way/out?after=failure').expect(200);
    expect([tagsOf(response), response.headers['cache-control']]).toEqual([[], 'private, no-cache']);
  });

  test('the first answer to a new token', async () => {
    const request = async (query) => (await createToken(app)).http.get(`/api/tags?${query}`).expect(200);
    expect((await request('')).headers['cache-control']).toBe('private, no-cache');
    await expectPurged(request, () => publish(app, TAG, { name: unique() }));
  });

  test('GraphQL, which is public only for an anonymous GET', async () => {
    const post = (name) => http.post('/graphql').send({ query: `query ${name} { tags { name } }` });
    await expectPurged(post, () => publish(app, TAG, { name: unique() }));
    expect(await controlOf(graphql)).not.toMatch(/no-store|private/);
    expect((await graphql()).headers.vary).toMatch(/accept, content-type, apollo-require-preflight/i);
    expect(await controlOf(() => post(''))).toBe('no-store');
    expect(await controlOf(() => graphql().auth(SITE_TOKEN, { type: 'bearer' }))).toBe('no-store');
    expect(await controlOf(() => graphql().query({ secret: 1 }))).toBe('no-store');
    expect(tagsOf(await graphql('{ tags(status: DRAFT) { name } }'))).toEqual([]);
  });

  test('a request that declines source maps is public, and one for another format is not', async () => {
    expect(await controlOf(() => http.get('/api/tags').set('Strapi-Encode-Source-Maps', 'false'))).not.toMatch(
      /private/,
    );
    expect(await controlOf(() => http.get('/api/tags').set('Strapi-Response-Format', 'v4'))).toBe('private, no-cache');
  });

  test('a route with a middleware is public if it is declared shareable, and never with a policy', async () => {
    expect(await controlOf(() => visit('shareable/route'))).not.toMatch(/private/);
    expect(await controlOf(() => visit('guarded/route'))).toBe('private, no-cache');
    expect(await controlOf(() => visit('policed/route'))).toBe('private, no-cache');
  });
});

describe('warming', () => {
  test('popular URLs are warm after an edit, and one-off URLs are not requested', async () => {
    const popular = names('a-popular', 20);
    for (const name of popular) await repeat(2, () => visit(name));
    for (const name of names('a-once', 200)) await visit(name);

    expect((await warmedAfter(() => cache.invalidate('a'))).sort()).toEqual(popular.sort());
    for (const name of popular) expect(outcomeOf(await visit(name))).toBe('HIT');
  });

  test("an answer that needed a caller's cookie is not warmed", async () => {
    await repeat(3, () => visit('b-mine').set('Cookie', 'session=mine'));
    await repeat(3, () => visit('b-anybody'));
    expect(await warmedAfter(() => cache.invalidate('b'))).toEqual(['b-anybody']);
  });

  test("REST and GraphQL are warmed for the configured token, and not for a caller's own", async () => {
    const other = await createToken(app);
    const query = {
      query: 'query ($limit: Int) { tags(pagination: { limit: $limit }) { name } }',
      variables: { limit: 50 },
    };
    const requestsOf = (caller) => [
      () => caller.get('/api/tags').set('Strapi-Response-Format', 'v4'),
      () => caller.post('/graphql').set('Accept', 'application/json').send(query),
      () => caller.get('/graphql').set('Apollo-Require-Preflight', '1').query({ query: '{ tags { name } }' }),
    ];
    const requests = [site, http, other.http].flatMap(requestsOf);
    for (const request of requests) await repeat(4, request);

    await warmedAfter(() => publish(app, TAG, { name: 'warmed' }));
    const answers = [];
    for (const request of requests) answers.push(await request());
    expect(answers.map(outcomeOf)).toEqual([...Array(6).fill('HIT'), ...Array(3).fill('MISS')]);
    for (const { text } of answers) expect(text).toContain('warmed');
  });

  test('"warm" uses the token too, which the admin panel does not show', async () => {
    expect(await operations.warm({ urls: '/api/odd-ones' })).toMatchObject({ state: 'done', warmed: 1, skipped: 1 });
    // The middleware reads the host, and this is the one that `warm` sends.
    expect(outcomeOf(await site.get('/api/odd-ones').set('Host', 'localhost:80'))).toBe('HIT');

    const { text } = await (await createAdmin(app)).http.get('/cache-flag/overview');
    expect(text).toContain('edge.warming.tokens');
    expect(text + app.logs.join()).not.toContain(SITE_TOKEN);
  });
});
