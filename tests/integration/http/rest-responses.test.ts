import { Readable } from 'node:stream';

import { afterEach, describe, expect, test, vi } from 'vitest';

import { ARTICLE, bootApp, NOTE, TAG } from '../../support/app';
import { createToken, createUser, grant, withdraw } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique } from '../../support/content.mjs';
import { createGate } from '../../support/gate.mjs';
import { outcomeOf, warm } from '../../support/probes';

const handlers = new Map();
const countTags = () => strapi.db.query(TAG).count();
const app = await bootApp({
  config: {
    maxValueSize: '100kb',
    responses: {
      enabled: true,
      include: [/^\/api\/custom\//, '^/api/notes/list$', /users/, /auth|connect/, /^\/api\/mistyped/],
      exclude: [/^\/api\/authors$/, /secret$/],
    },
  },
  routes: {
    '/custom/:name': (ctx) => handlers.get(ctx.params.name)(ctx),
    '/clones': [(ctx) => structuredClone(ctx.headers), { cacheFlag: true }],
    '/unlisted': () => ({}),
    '/configured': [
      async () => ({ tags: await countTags() }),
      { cacheFlag: { flags: 'configured', withElements: false, for: '1h' } },
    ],
    '/custom/off/on': [() => ({}), { cacheFlag: false }],
  },
  register: (strapi) =>
    strapi.get('auth').register('content-api', {
      name: 'partner',
      authenticate: (ctx) => ({ authenticated: ctx.get('Authorization') === 'Partner yes', credentials: {} }),
    }),
});
const { strapi, cache, http } = app;

/** Serves the handler on a path of its own, and returns a function that requests it. */
function serve(handler) {
  const name = unique();
  handlers.set(name, handler);
  return (query = '') => http.get(`/api/custom/${name}${query}`);
}

afterEach(() => void vi.useRealTimers());
function advanceClock(ms) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms });
}

describe('which routes', () => {
  test.each(['/api/articles', '/api/homepage', '/api/notes/list', '/api/configured'])('%s is cached', async (path) => {
    const first = await http.get(path).expect(200);
    expect(first.headers).toMatchObject({ 'x-cache': 'MISS', 'cache-status': 'cache-flag; fwd=uri-miss; stored' });
    expect((await warm(() => http.get(path))).text).toBe(first.text);
  });

  test('a type named unlike its folder is cached', async () => {
    const { http: token } = await createToken(app);
    expect((await warm(() => token.get('/api/odd-ones'))).body.data).toEqual([]);
  });

  test.each([
    ['/api/unlisted', 'not-included'],
    ['/api/authors', 'excluded'],
    ['/api/AUTHORS/', 'excluded'],
    ['/api/custom/%73ecret', 'excluded'],
    ['/api/custom/off/on', 'excluded'],
    ['/api/auth/email-confirmation', 'never-cached'],
    ['/api/connect/github', 'never-cached'],
  ])('%s is not: %s', async (path, reason) => {
    handlers.set('secret', () => ({}));
    expect(outcomeOf(await http.get(path))).toBe(reason);
  });

  test('the current user and the admin API are never cached', async () => {
    expect(outcomeOf(await (await createUser(app)).http.get('/api/users/me').expect(200))).toBe('never-cached');
    expect((await http.get('/admin/init').expect(200)).headers['x-cache']).toBeUndefined();
  });

  test('a pattern that matches no route is named at boot', () => {
    expect(app.logs.filter((line) => line.includes('responses.include'))).toEqual([
      expect.stringContaining('mistyped'),
    ]);
  });
});

describe('rules', () => {
  test('in the route config: flags only', async () => {
    await warm(() => http.get('/api/configured'));
    await publish(app, TAG, { name: 'unseen' });
    expect(outcomeOf(await http.get('/api/configured'))).toBe('HIT');
    await cache.invalidate('configured');
    expect((await http.get('/api/configured')).body).toEqual({ tags: await countTags() });
  });

  test('from the handler: flags, a duration, or no caching', async () => {
    const flagged = serve(() => (cache.flag('late'), cache.response({ for: 60 }), {}));
    await warm(flagged);
    await cache.invalidate('late');
    expect(outcomeOf(await flagged())).toBe('MISS');
    await warm(flagged);
    advanceClock(60_000);
    expect(outcomeOf(await flagged())).toBe('MISS');
    expect(outcomeOf(await serve(() => (cache.response(false), {}))())).toBe('handler');
  });

  test('a row appears at its time, without a write', async () => {
    const { title, startsAt } = await publishArticle(app, { startsAt: new Date(Date.now() + 3_600_000) });
    const started = serve(async () => {
      const [now, query] = [new Date(), strapi.db.query(ARTICLE)];
      const upcoming = await query.findOne({ where: { startsAt: { $gt: now } }, orderBy: 'startsAt' });
      cache.response({ until: upcoming?.startsAt });
      return query.findMany({ where: { startsAt: { $lte: now } } });
    });
    expect((await warm(started)).text).not.toContain(title);
    advanceClock(Date.parse(startsAt) - Date.now());
    expect((await started()).text).toContain(title);
  });

  test("a fragment's flags pass to the response", async () => {
    const page = serve(() => cache.fragment({ key: 'part', flags: 'part' }, unique));
    const { text } = await warm(page);
    await cache.invalidate('part');
    expect((await page()).text).not.toBe(text);
  });
});

describe('query strings', () => {
  test('are keyed whatever their order, without tracking parameters', async () => {
    await warm(() => http.get('/api/tags?sort=name&filters[name][$ne]=a&filters[slug][$ne]=b'));
    expect(
      outcomeOf(await http.get('/api/tags?filters[slug][$ne]=b&utm_source=mail&filters[name][$ne]=a&sort=name')),
    ).toBe('HIT');
  });

  test.each([
    ['filters[slug][$eq]=comet', 'filters[slug][$eq]=tides'],
    [
      'filters[$or][0][slug]=comet&filters[$or][1][slug]=tides',
      'filters[$or][0][slug]=comet&filters[$or][0][title]=tides',
    ],
    ['sort[0]=title&sort[1]=id', 'sort[0]=id&sort[1]=title'],
    ['sort[title]=asc&sort[id]=asc', 'sort[id]=asc&sort[title]=asc'],
    ['locale=en', 'locale=fr'],
  ])('%s and %s do not collide', async (first, second) => {
    const { text } = await warm(() => http.get(`/api/articles?${first}`));
    const other = await http.get(`/api/articles?${second}`).expect(200);
    expect([outcomeOf(other), other.text === text]).toEqual(['MISS', false]);
  });

  test.each([
    (ctx) => `${ctx.query.utm_source}`,
    (ctx) => ctx.url,
    (ctx) => ctx.href,
    (ctx) => ctx.request.search,
    (ctx) => ctx.URL.search,
  ])('an ignored parameter counts once it is read: %s', async (read) => {
    const get = serve(read);
    await warm(() => get('?utm_source=one'));
    expect((await get('?utm_source=two')).text).toContain('two');
    expect((await get()).text).not.toMatch(/=one|^one/);
  });
});

describe('a handler is not hindered by being watched', () => {
  test('it may clone and change the query', async () => {
    const get = serve((ctx) => {
      ctx.querystring += '&visible=true';
      return structuredClone(ctx.query);
    });
    expect((await warm(() => get('?a=1&utm_source=x'))).body).toEqual({ a: '1', utm_source: 'x', visible: 'true' });
  });

  test('it may clone the headers, which then count', async () => {
    for (const value of ['one', 'two'])
      expect((await warm(() => http.get('/api/clones').set('X-Own', value))).body['x-own']).toBe(value);
  });
});

describe('a hit equals a miss', () => {
  test.each([
    ['bytes', (ctx) => void ((ctx.body = Buffer.from([0, 255, 128])), (ctx.type = 'image/png'))],
    [
      'text',
      (ctx) =>
        void (
          (ctx.body = '<p>é</p>'),
          ctx.set('Link', ['<a>', '<b>']),
          ctx.vary('X-Mine'),
          ctx.remove('X-Frame-Options')
        ),
    ],
    ['an array', () => [new Date(0)]],
    ['a number', () => 5],
    ['an empty string', () => ''],
  ])('for %s', async (_, handler) => {
    const get = serve(handler);
    const essence = ({ status, body, text, headers }) => [
      status,
      body,
      text,
      { ...headers, date: '', 'x-cache': '', 'cache-status': '' },
    ];
    const responses = [await get(), await get(), await get()];
    expect(responses.map(outcomeOf)).toEqual(['MISS', 'HIT', 'HIT']);
    for (const hit of responses.slice(1)) expect(essence(hit)).toEqual(essence(responses[0]));
  });

  test('HEAD and GET fill the cache for each other', async () => {
    const [one, other] = ['/api/tags?sort=id', '/api/tags?sort=id:desc'];
    const answers = [await http.head(one), await http.get(one), await http.get(other), await http.head(other)];
    expect(answers.map(outcomeOf)).toEqual(['MISS', 'HIT', 'MISS', 'HIT']);
    expect(answers[1].body.data.length).toBeGreaterThan(0);
  });

  test('the ETag gives 304 until an edit', async () => {
    const article = await publishArticle(app);
    const get = () => http.get(`/api/articles/${article.documentId}`);
    const { etag } = (await get()).headers;
    for (let round = 0; round < 2; round += 1) {
      expect((await get().set('If-None-Match', `"other", ${etag}`).expect(304)).text).toBe('');
      await warm(get);
    }
    await republish(app, ARTICLE, article, { title: 'edited' });
    expect((await get().set('If-None-Match', etag).expect(200)).headers.etag).not.toBe(etag);
  });

  test("a request's no-cache is ignored", async () => {
    await warm(() => http.get('/api/tags'));
    expect(outcomeOf(await http.get('/api/tags').set('Cache-Control', 'no-cache'))).toBe('HIT');
  });
});

describe('what must not be stored', () => {
  test.each([
    ['sets-cookie', (ctx, own) => (ctx.cookies.set('id', own, { signed: false }), own)],
    ['private', (ctx, own) => (ctx.set('Cache-Control', 'max-age=5, Private'), own)],
    ['private', (ctx, own) => (ctx.set('Cache-Control', 'no-store'), own)],
    ['stream', (_, own) => Readable.from([own])],
    ['too-large', (_, own) => own.repeat(20_000)],
    ['reads-session', (ctx, own) => `${ctx.session.user}${own}`],
    ['reads-address', (ctx, own) => ctx.ip + own],
    ['reads-address', (ctx, own) => ctx.req.socket.remoteAddress + own],
    ['reads-raw-headers', (ctx, own) => ctx.req.rawHeaders.length + own],
    ['reads-raw-headers', (ctx, own) => ({ own, echo: ctx.req.rawHeaders })],
    ['MISS', (ctx, own) => ((ctx.status = 201), own)],
  ])('%s: each caller runs its own, in turn and at once', async (reason, handler) => {
    const get = serve(async (ctx) => (await countTags(), handler(ctx, unique())));
    const responses = [await get(), ...(await Promise.all([get(), get(), get()]))];
    expect(new Set(responses.map(({ text, body }) => text ?? body.toString())).size).toBe(4);
    expect(responses.map(outcomeOf)).toEqual(Array(4).fill(reason));
  });
});

test.each([
  ['the headers themselves', (ctx) => ({ echo: ctx.headers })],
  [
    'a getter',
    (ctx) => ({
      get echo() {
        return { 'x-who': ctx.get('X-Who') };
      },
    }),
  ],
  ['a toJSON', (ctx) => ({ echo: { toJSON: () => ({ 'x-who': ctx.get('X-Who') }) } })],
])('a body that reads the request as it is serialized keeps callers apart: %s', async (_, handler) => {
  const get = serve(handler);
  for (const who of 'aaabbba') expect((await get().set('X-Who', who)).body.echo['x-who']).toBe(who);
});

describe('a crowd on a cold route', () => {
  /** Lets the handler go on once the server has all fifty requests. */
  async function crowd(handler) {
    const gate = createGate();
    let arrived = 0;
    const arrive = () => (arrived += 1) === 50 && gate.open();
    strapi.server.httpServer.on('request', arrive);
    const get = serve(() => gate.wait().then(handler));
    const responses = await Promise.all(Array.from({ length: 50 }, () => get()));
    strapi.server.httpServer.off('request', arrive);
    return responses;
  }

  test('runs the handler once', async () => {
    const handler = vi.fn(() => unique());
    const responses = await crowd(handler);
    expect(new Set(responses.map(({ text }) => text)).size).toBe(1);
    expect(responses.map(({ headers }) => headers['cache-status'])).toContain(
      'cache-flag; fwd=uri-miss; collapsed; detail=collapsed',
    );
    expect(handler).toHaveBeenCalledOnce();
  });

  test('does not share a failure', async () => {
    const statuses = (await crowd(vi.fn(() => 'fine').mockRejectedValueOnce(new Error('once')))).map(
      ({ status }) => status,
    );
    expect(statuses.sort()).toEqual([...Array(49).fill(200), 500]);
  });
});

test('a read that began before a write is not stored as fresh', async () => {
  const [article, gate] = [await publishArticle(app), createGate()];
  const get = serve(async () => {
    const { title } = await strapi.documents(ARTICLE).findOne({ documentId: article.documentId, status: 'published' });
    return gate.wait().then(() => title);
  });
  const slow = get().then(({ text }) => text);
  await gate.reached;
  await republish(app, ARTICLE, article, { title: 'edited' });
  gate.open();
  expect([await slow, (await get()).text]).toEqual([article.title, 'edited']);
});

test("a plugin's route is fresh after its own write, and others stay", async () => {
  for (const path of ['/api/notes/list', '/api/articles']) await warm(() => http.get(path));
  await strapi.db.query(NOTE).create({ data: { text: 'noted' } });
  expect((await http.get('/api/notes/list')).text).toContain('noted');
  expect(outcomeOf(await http.get('/api/articles'))).toBe('HIT');
});

describe('what a handler reads of the request', () => {
  test.each([
    ['X-Tenant', (ctx) => ctx.get('X-Tenant')],
    ['X-Tenant', (ctx) => `${ctx.request.headers['x-tenant']}`],
    ['X-Tenant', () => `${strapi.requestContext.get().req.headers['x-tenant']}`],
    ['X-Tenant', (ctx) => ({ ...ctx.headers })],
    ['Host', (ctx) => ctx.hostname],
    ['Accept-Language', (ctx) => ctx.acceptsLanguages()],
  ])('%s keeps callers apart: %s', async (header, handler) => {
    const get = serve(handler);
    const absent = (await warm(get)).text;
    for (const value of ['one', 'two']) expect((await warm(() => get().set(header, value))).text).toContain(value);
    expect((await get()).text).toBe(absent);
  });

  test('a cookie counts if it is read, and an analytics cookie does not', async () => {
    const get = serve((ctx) => `${ctx.cookies.get('theme', { signed: false })}`);
    await warm(() => get().set('Cookie', 'theme=dark; _ga=1'));
    expect(outcomeOf(await get().set('Cookie', 'theme=dark; _ga=2'))).toBe('HIT');
    expect((await get().set('Cookie', 'theme=light; _ga=1')).text).toBe('light');
    await warm(() => http.get('/api/tags'));
    expect(outcomeOf(await http.get('/api/tags').set('Cookie', '_ga=3'))).toBe('HIT');
  });

  test('the v4 response format is kept apart', async () => {
    await warm(() => http.get('/api/homepage'));
    expect((await warm(() => http.get('/api/homepage').set('Strapi-Response-Format', 'v4'))).body.data).toHaveProperty(
      'attributes',
    );
    expect((await http.get('/api/homepage')).body.data).not.toHaveProperty('attributes');
  });
});

describe('callers', () => {
  const PATH = '/api/articles?populate=author';

  test('each token gets what it may see', async () => {
    const [full, narrow] = [await createToken(app), await createToken(app, 'custom', [`${ARTICLE}.find`])];
    expect((await warm(() => full.http.get(PATH))).body.data[0]).toHaveProperty('author');
    expect((await narrow.http.get(PATH)).text).not.toContain('News desk');
    await warm(() => full.http.get('/api/odd-ones'));
    await http.get('/api/odd-ones').expect(403);
    await narrow.http.get('/api/odd-ones').expect(403);
  });

  test.each(
    Object.entries({
      revoked: [401, ({ id }) => strapi.service('admin::api-token').revoke(id)],
      regenerated: [401, ({ id }) => strapi.service('admin::api-token').regenerate(id)],
      narrowed: [
        403,
        ({ id }) => strapi.service('admin::api-token').update(id, { type: 'custom', permissions: [`${TAG}.find`] }),
      ],
      expired: [401, () => advanceClock(30_001)],
    }),
  )('a token that is %s is refused on the next request', async (_, [status, change]) => {
    const token = await createToken(app);
    await strapi.db
      .query('admin::api-token')
      .update({ where: { id: token.id }, data: { expiresAt: Date.now() + 30_000 } });
    await warm(() => token.http.get(PATH));
    await change(token);
    await token.http.get(PATH).expect(status);
  });

  test('a withdrawn public permission counts on the next request', async () => {
    await warm(() => http.get('/api/tags'));
    await withdraw(app, 'public', `${TAG}.find`);
    await http.get('/api/tags').expect(403);
    await grant(app, 'public', `${TAG}.find`);
    await http.get('/api/tags').expect(200);
  });

  test('credentials that an extension takes from the query are not mistaken for the public role', async () => {
    const [user, jwt] = [await createUser(app), strapi.plugin('users-permissions').service('jwt')];
    await grant(app, 'authenticated', `${ARTICLE}.find`);
    await cache.invalidateAll();
    const spy = vi
      .spyOn(jwt, 'getToken')
      .mockImplementation(async (ctx) => ctx.query.token && jwt.verify(ctx.query.token));
    await warm(() => http.get('/api/articles'));
    expect(outcomeOf(await http.get('/api/articles').query({ token: user.jwt }))).toBe('signed-in');
    spy.mockRestore();
  });

  test('signed-in users and unknown strategies bypass', async () => {
    await grant(app, 'authenticated', `${TAG}.find`);
    expect(outcomeOf(await (await createUser(app)).http.get('/api/tags').expect(200))).toBe('signed-in');

    // The public role would answer first for a caller without a bearer token.
    const removed = await strapi.db.connection('up_permissions_role_lnk');
    await strapi.db.connection('up_permissions_role_lnk').delete();
    expect(outcomeOf(await http.get('/api/tags').set('Authorization', 'Partner yes').expect(200))).toBe('unknown-auth');
    await strapi.db.connection('up_permissions_role_lnk').insert(removed);
  });
});

test.each(['status=draft', 'status=', 'status', 'status=bogus', 'status[0]=draft', '%73tatus=draft'])(
  '?%s is never mixed with published',
  async (query) => {
    const { documentId } = await publishArticle(app);
    const path = `/api/articles/${documentId}`;
    for (const title of ['first draft', 'second draft']) {
      await strapi.documents(ARTICLE).update({ documentId, data: { title } });
      const draft = await http.get(`${path}?${query}`);
      expect([outcomeOf(draft), draft.headers['cache-control']]).toEqual(['draft', undefined]);
      if (query === 'status=draft') expect(draft.text).toContain(title);
      expect((await warm(() => http.get(path))).text).not.toContain(title);
    }
    expect(outcomeOf(await http.get(path).set('strapi-encode-source-maps', 'true'))).toBe('draft');
  },
);

// No private provider runs on loopback, so these two methods stand in for one.
test('a signed media URL bypasses', async () => {
  strapi
    .plugin('upload')
    .provider.extend({ isPrivate: () => true, getSignedUrl: ({ url }) => ({ url: `${url}?${unique()}` }) });
  await strapi.db.connection('files').update({ provider: 'local' });
  expect(
    outcomeOf(
      await serve(async () =>
        strapi
          .service('plugin::upload.upload')
          .findMany()
          .then(([file]) => strapi.service('plugin::upload.file').signFileUrls(file)),
      )(),
    ),
  ).toBe('signed-url');
});
