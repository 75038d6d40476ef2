import { Webhook } from 'standardwebhooks';
import { afterAll, afterEach, beforeEach, describe, expect, test } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { createAdmin, createToken, grant, withdraw } from '../../support/callers.mjs';
import { startCdn, TOKEN, WEBHOOK_SECRET } from '../../support/cdn.mjs';
import { publish, publishArticle, republish, unique } from '../../support/content.mjs';
import { createGate } from '../../support/gate.mjs';
import { warm } from '../../support/probes';

const cdn = await startCdn();
afterAll(cdn.stop);
let slowGate;
const app = await bootApp({
  config: {
    sources: { [ARTICLE]: 'news' },
    responses: { enabled: true, include: [/custom/] },
    edge: { purgers: [cdn.purgers.cloudflare, cdn.purgers.fastly, cdn.purgers.webhook], purgeAttempts: 3 },
  },
  register: (strapi) => strapi.get('policies').set('global::members', () => true),
  routes: {
    '/custom/all': () => strapi.documents(ARTICLE).findMany({ status: 'published', populate: ['seo', 'author'] }),
    '/custom/flags': () => (cache.flag(Array.from({ length: 900 }, (_, index) => `flag-${index}`)), {}),
    '/custom/soon': () => (cache.response({ for: 100 }), {}),
    '/custom/until': () => (cache.response({ until: new Date(Date.now() + 1000) }), {}),
    '/custom/own': (ctx) => (ctx.set(ctx.query.name, ctx.query.value), {}),
    '/custom/header': (ctx) => ctx.get('X-Tenant'),
    '/custom/guarded': [() => ({}), { policies: ['global::members'] }],
    '/custom/due': () => strapi.db.query(ARTICLE).count({ where: { startsAt: { $lte: new Date() } } }),
    '/custom/slow': () => (cache.flag('slow'), slowGate.wait().then(() => ({}))),
  },
});
const { strapi, cache, http } = app;
const operations = strapi.plugin('cache-flag').service('operations');

const drained = () =>
  expect.poll(async () => (await operations.status()).purgers.map(({ pending }) => pending)).toEqual([0, 0, 0]);
const tagsOf = ({ headers }) => headers['cache-tag'].split(',');

/** The tags that Fastly is told to purge because of the action. */
async function purgedBy(action) {
  await drained();
  const before = cdn.purged('fastly').length;
  await action();
  await drained();
  return cdn.purged('fastly').slice(before);
}
const reaches = (purged, response) => tagsOf(response).some((tag) => purged.includes(tag));

beforeEach(drained);
afterEach(() => {
  cdn.intercept = undefined;
  expect(cdn.violations).toEqual([]);
});

// First, while no response is in transit that could add a purge of its own.
test('a republish sends one merged purge, after the commit', async () => {
  const { documentId } = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'comet' } });
  const before = cdn.calls.cloudflare.length;
  await strapi.db.transaction(async () => {
    await strapi.documents(ARTICLE).publish({ documentId });
    expect((await operations.status()).purgers[0].pending).toBe(0);
  });
  await drained();
  expect(cdn.calls.cloudflare).toHaveLength(before + 1);
  expect(JSON.parse(cdn.calls.webhook.at(-1).body).data).toMatchObject({
    flags: expect.arrayContaining(['news']),
    all: false,
  });
});

describe('headers', () => {
  test('a public response has the same tags for each service, in every lane and on a 304', async () => {
    const miss = await http.get('/api/tags');
    const tags = tagsOf(miss);
    const expected = {
      'cache-tag': tags.join(','),
      'surrogate-key': tags.join(' '),
      'cache-control': 'public, max-age=0, must-revalidate',
      'cloudflare-cdn-cache-control': expect.stringMatching(/^max-age=86\d\d\d$/),
      'surrogate-control': expect.stringMatching(/^max-age=86\d\d\d$/),
      'cache-flag-expires': miss.headers['cache-flag-expires'],
      vary: expect.stringMatching(/Origin.*Authorization/),
    };
    const others = [
      await warm(() => http.get('/api/tags')),
      await http.get('/api/tags').set('If-None-Match', miss.headers.etag).expect(304),
    ];
    for (const { headers } of [miss, ...others]) expect(headers).toMatchObject(expected);
  });

  test.each([
    ['Cache-Control', 'public, max-age=5', ['public, max-age=5', undefined]],
    ['CDN-Cache-Control', 'no-store', ['private, no-cache', 'no-store']],
  ])("the app's own %s is not overruled", async (name, value, expected) => {
    const { headers } = await http.get('/api/custom/own').query({ name, value });
    expect([headers['cache-control'], headers['cdn-cache-control']]).toEqual(expected);
    expect(headers['surrogate-control']).toBeUndefined();
  });

  test("the lifetime is cut to the response's own", async () => {
    expect((await http.get('/api/custom/soon')).headers['surrogate-control']).toMatch(/^max-age=\d\d$/);
  });

  test('the lifetime ends when a scheduled entry comes due', async () => {
    const startsAt = new Date(Date.now() + 1_000_000);
    await publishArticle(app, { startsAt });
    const { headers } = await http.get('/api/custom/due');
    expect(headers['surrogate-control']).toMatch(/^max-age=9\d\d$/);
    expect(Date.parse(headers['cache-flag-expires'])).toBeCloseTo(startsAt.getTime(), -4);
  });

  test("a front end may keep a token's answer, but no draft and nothing that the app forbids", async () => {
    const token = await createToken(app);
    const answers = [
      await warm(() => token.http.get('/api/tags')),
      await token.http.get('/api/articles?status=draft'),
      await http.get('/api/custom/own').query({ name: 'CDN-Cache-Control', value: 'no-store' }),
    ];
    expect(answers.map(({ headers }) => 'cache-flag-expires' in headers)).toEqual([true, false, false]);
  });

  test.each(
    Object.entries({
      'a token': async () => (await createToken(app)).http.get('/api/tags'),
      'a draft': () => http.get('/api/articles?status=draft'),
      'the v4 format': () => http.get('/api/tags').set('Strapi-Response-Format', 'v4'),
      'a handler that reads a header': () => http.get('/api/custom/header'),
      'a route with a policy': () => http.get('/api/custom/guarded'),
      'a 404': () => http.get('/api/articles/none').expect(404),
      'a 403': () => http.get('/api/odd-ones').expect(403),
    }),
  )('%s gets no shared lifetime', async (_, request) => {
    const { headers } = await request();
    expect([headers['cache-control'], headers['surrogate-control']]).toEqual(['private, no-cache', undefined]);
  });
});

describe('a purge reaches', () => {
  test('the edited entry, and not its neighbour', async () => {
    const [a, b] = [await publishArticle(app), await publishArticle(app)];
    const [first, second] = [
      await http.get(`/api/articles/${a.documentId}?populate=tags`),
      await http.get(`/api/articles/${b.documentId}?populate=tags`),
    ];
    const drafted = await purgedBy(() =>
      strapi.documents(ARTICLE).update({ documentId: a.documentId, data: { title: 'draft' } }),
    );
    const published = await purgedBy(() => republish(app, ARTICLE, a, { title: 'new' }));
    expect([reaches(drafted, first), reaches(published, first), reaches(published, second)]).toEqual([
      false,
      true,
      false,
    ]);
  });

  test('a response whose permission is withdrawn', async () => {
    const response = await http.get('/api/tags');
    expect(reaches(await purgedBy(() => withdraw(app, 'public', `${TAG}.find`)), response)).toBe(true);
    await grant(app, 'public', `${TAG}.find`);
  });

  test('everything, by one tag', async () => {
    const response = await http.get('/api/homepage');
    const purged = await purgedBy(() => cache.invalidateAll());
    expect(purged.filter((tag) => tag.startsWith('all.'))).toEqual(
      tagsOf(response).filter((tag) => tag.startsWith('all.')),
    );
    expect(reaches(purged, response)).toBe(true);
  });

  test('a response with too many flags for the header', async () => {
    const response = await http.get('/api/custom/flags');
    expect(tagsOf(response)).toHaveLength(2);
    expect(reaches(await purgedBy(() => cache.invalidate('flag-899')), response)).toBe(true);
  });

  test('a front end when content comes due', async () => {
    const before = cdn.purged('webhook').length;
    const response = await http.get('/api/custom/until');
    await expect.poll(() => reaches(cdn.purged('webhook').slice(before), response)).toBe(true);
  });

  test('flags and URLs on demand, leaving the origin alone', async () => {
    const response = await warm(() => http.get('/api/homepage?populate=*'));
    expect(reaches(await purgedBy(() => operations.purge({ urls: '/api/tags' })), response)).toBe(false);
    expect(reaches(await purgedBy(() => operations.purge({ urls: '/api/homepage' })), response)).toBe(true);
    expect((await http.get('/api/homepage?populate=*')).headers['x-cache']).toBe('HIT');
  });
});

test('a response that was computed across an invalidation is not shared, and is purged for whoever kept it', async () => {
  slowGate = createGate();
  const slow = http.get('/api/custom/slow').then((response) => response);
  await slowGate.reached;
  await purgedBy(() => cache.invalidate('slow'));
  const before = cdn.purged('fastly').length;
  slowGate.open();
  const response = await slow;
  expect(response.headers['cache-control']).toBe('private, no-store');
  expect(response.headers['cache-flag-expires']).toBeUndefined();
  await expect.poll(() => reaches(cdn.purged('fastly').slice(before), response)).toBe(true);
});

test('a response that a purge may have overtaken is purged again', async () => {
  const response = await http.get('/api/custom/slow');
  await purgedBy(() => cache.invalidate('slow'));
  const before = cdn.purged('fastly').length;
  await expect.poll(() => reaches(cdn.purged('fastly').slice(before), response)).toBe(true);
});

test('500 saves do not wait for a CDN that hangs; batches fit, a 429 is retried, and the header stays small', async () => {
  const gate = createGate();
  const refused = [];
  cdn.intercept = async (name, call) => {
    await gate.wait();
    if (name === 'fastly' && refused.length === 0 && refused.push({ ...call, at: Date.now() }))
      return [429, { 'Retry-After': '2' }, {}];
  };
  const before = cdn.calls.fastly.length;
  const entries = [];
  for (let count = 0; count < 500; count += 1)
    entries.push(
      await strapi.db.query(ARTICLE).create({ data: { documentId: unique(), locale: 'en', publishedAt: new Date() } }),
    );
  gate.open();
  await drained();

  const [retry, ...rest] = cdn.calls.fastly.slice(before);
  expect(retry.tags).toEqual(refused[0].tags);
  expect(retry.at - refused[0].at).toBeGreaterThanOrEqual(1990);
  expect(rest.flatMap(({ tags }) => tags).length).toBeGreaterThan(500);

  const response = await http.get('/api/custom/all');
  expect(response.body.length).toBeGreaterThan(500);
  expect(
    ['cache-tag', 'surrogate-key', 'cache-flag-tags', 'cache-flag-fewer-tags']
      .map((name) => response.headers[name])
      .join('').length,
  ).toBeLessThanOrEqual(2048);
  const edit = () => strapi.db.query(ARTICLE).update({ where: { id: entries[499].id }, data: { title: 'edited' } });
  const purged = await purgedBy(edit);
  expect(reaches(purged, response)).toBe(true);
  for (const list of response.headers['cache-flag-fewer-tags'].split(';'))
    expect(list.split(',').some((tag) => purged.includes(tag))).toBe(true);
});

test.each([
  ['is refused', [403, {}, { error: `Bad token ${TOKEN}` }], 1],
  ['keeps failing under status 200', [200, {}, { success: false, errors: [{ code: 1134, message: TOKEN }] }], 3],
])('a purge that %s fails visibly, without its secret, and can be retried', async (_, answer, attempts) => {
  const flag = unique();
  const seen = [];
  cdn.intercept = (name, { tags }) => (name === 'cloudflare' ? (seen.push(tags), answer) : undefined);
  const job = await operations.purge({ flags: flag });
  expect(job).toMatchObject({ state: 'failed', errors: [expect.stringMatching(/^cloudflare: .*\[hidden\]/)] });
  expect(seen.filter((tags) => tags.join() === seen[0].join())).toHaveLength(attempts);

  const admin = await createAdmin(app);
  const overview = await admin.http.get('/cache-flag/overview');
  expect(overview.body.purgers[0].failures).not.toEqual([]);
  expect((await operations.testPurgers()).map(({ error }) => Boolean(error))).toEqual([true, false, false]);
  for (const secret of [TOKEN, WEBHOOK_SECRET.slice(6)]) expect(overview.text + app.logs.join()).not.toContain(secret);

  cdn.intercept = undefined;
  await drained();
  const before = cdn.calls.webhook.length;
  await admin.http.post('/cache-flag/purgers/retry').expect(200);
  await drained();
  expect(cdn.calls.webhook.slice(before).map(({ body }) => JSON.parse(body).data.all)).toContain(true);
  expect(cdn.purged('cloudflare')).toEqual(expect.arrayContaining(seen[0]));
  expect((await operations.status()).purgers[0].failures).toEqual([]);
});

test('a webhook is signed as Standard Webhooks says, and a retry keeps its id', async () => {
  const calls = [];
  cdn.intercept = (name, call) => (name === 'webhook' && calls.push(call) === 1 ? [503, {}, {}] : undefined);
  await purgedBy(() => publish(app, TAG, { name: 'new' }));

  const [first, { body, headers }] = calls;
  expect(headers['webhook-id']).toBe(first.headers['webhook-id']);
  expect(new Webhook(WEBHOOK_SECRET).verify(body, headers)).toMatchObject({ type: 'cache-flag.purge' });
});

test('a webhook is called after the CDNs have confirmed', async () => {
  const gate = createGate();
  const answered = [];
  cdn.intercept = async (name) => {
    if (name === 'cloudflare') await gate.wait();
    answered.push(name);
  };
  await cache.invalidate('ordered');
  await gate.reached;
  // Two rounds of another CDN's queue, in which a webhook that did not wait would have gone out.
  await expect.poll(() => answered).toContain('fastly');
  await cache.invalidate('later');
  await expect.poll(() => answered.filter((name) => name === 'fastly').length).toBeGreaterThan(1);
  gate.open();
  await drained();
  expect(answered.indexOf('webhook')).toBeGreaterThan(answered.indexOf('cloudflare'));
});
