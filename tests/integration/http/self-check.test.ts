/** The self-check and observe mode. Another program is a connection of its own, and time passes by moving the clock. */
import knex from 'knex';
import { afterAll, beforeEach, describe, expect, test, vi } from 'vitest';

import { ARTICLE, bootApp, CATEGORY, TAG } from '../../support/app';
import { createAdmin } from '../../support/callers.mjs';
import { publish, publishArticle, unique } from '../../support/content.mjs';
import { knexConfigOf } from '../../support/database';
import { createGate } from '../../support/gate.mjs';
import { outcomeOf, warm } from '../../support/probes';

const INTERVAL_MS = 30_000;
const realNow = Date.now;
let offset = 0;
vi.spyOn(Date, 'now').mockImplementation(() => realNow() + offset);
const pass = (intervals) => (offset += intervals * INTERVAL_MS);

const purged = [];
const purger = {
  name: 'own',
  header: { name: 'Own-Tags', separator: ',' },
  purge: async ({ tags }) => void purged.push(...tags),
};
let handler;
const custom = (ctx) => handler(ctx);
const app = await bootApp({
  config: {
    verify: { interval: INTERVAL_MS / 1000 },
    responses: { enabled: true, include: [/custom/] },
    graphql: { enabled: true },
    ignoreFields: { [ARTICLE]: ['rating'] },
    edge: { purgers: [purger] },
  },
  routes: {
    '/custom/plain/:id': custom,
    '/custom/random': () => ({ luck: Math.random() }),
    '/custom/new': () => ({ luck: Math.random() }),
    '/custom/guarded': [custom, { middlewares: [(_, next) => next()] }],
  },
});
const { strapi, cache, http } = app;
const outside = knex(knexConfigOf(app.env));
afterAll(() => outside.destroy());

const events = [];
strapi.eventHub.on('cache-flag.mismatch', (event) => events.push(event));
const verification = async () => (await strapi.plugin('cache-flag').service('operations').status()).verification;
const warnings = () => app.logs.filter((line) => line.includes('differs from a new one'));
const isCheck = ({ headers }) => headers['cache-status'].includes('detail=verify');
const plain = () => http.get('/api/custom/plain/one');

beforeEach(async () => {
  await cache.invalidateAll();
  pass(10);
  events.length = app.logs.length = purged.length = 0;
});

/** Makes the request until it is a check. */
async function check(request) {
  pass(2);
  const response = await request();
  expect(isCheck(response)).toBe(true);
  return response;
}

describe('another program changes a row', () => {
  const ways = {
    'the front lane': ['/api/tags/:id', 'data.name', ({ documentId }) => http.get(`/api/tags/${documentId}`)],
    'the short chain': ['/api/custom/guarded', 'name', () => http.get('/api/custom/guarded')],
    GraphQL: [
      'Names',
      'data.tags[0].name',
      () => http.post('/graphql').send({ query: 'query Names { tags(sort: "id:desc") { name } }' }),
    ],
  };

  test.each(Object.entries(ways))('%s', async (_, [route, path, send]) => {
    const tag = await publish(app, TAG, { name: unique('old') });
    const name = unique('new');
    handler = () => strapi.db.query(TAG).findOne({ where: { id: tag.id }, select: ['id', 'name'] });
    const request = () => send(tag);
    const [list, unrelated] = ['/api/tags?sort=id:desc', '/api/authors'].map((url) => () => http.get(url));
    // A custom route has an early first check, which is not the one that this test is about.
    await warm(request);
    await check(request);
    await cache.invalidateAll();
    const tagsAtEdge = (await warm(request)).headers['own-tags'].split(',');

    pass(0.9);
    const fragment = () => cache.fragment({ key: [tag.id], withElements: true }, handler);
    await Promise.all([warm(list), warm(unrelated)]);
    await fragment();
    await outside('tags').where({ id: tag.id }).update({ name });
    const before = await verification();
    expect((await request()).text).toContain(tag.name);
    purged.length = 0;
    pass(0.2);

    expect((await request()).text).toContain(name);
    for (let round = 0; round < 3; round += 1) expect((await request()).text).toContain(name);
    expect((await list()).text).toContain(name);
    expect((await fragment()).name).toBe(name);
    expect(outcomeOf(await unrelated())).toBe('HIT');
    await expect.poll(() => purged.some((hash) => tagsAtEdge.includes(hash))).toBe(true);

    expect(await verification()).toMatchObject({ checks: before.checks + 1, mismatches: before.mismatches + 1 });
    expect(events).toEqual([{ route, paths: [path], cause: 'unseen-write' }]);
    expect(warnings()).toEqual([expect.stringContaining(`"${route}" differs from a new one at ${path}. Rows changed`)]);
    for (const value of [name, tag.name])
      expect(app.logs.join() + JSON.stringify(await verification())).not.toContain(value);
  });

  test('or deletes it', async () => {
    const { id, documentId } = await publish(app, TAG, { name: unique() });
    const request = () => http.get(`/api/tags/${documentId}`);
    await warm(request);
    await outside('tags').where({ id }).delete();
    expect([(await check(request)).status, (await request()).status]).toEqual([404, 404]);
    expect(events).toEqual([{ route: '/api/tags/:id', paths: ['(status)'], cause: 'unseen-write' }]);
  });
});

test.each([
  ['throws a 403', (ctx) => ctx.throw(403), 1],
  ['answers 410', (ctx) => ctx.gone(), 1],
  ['redirects', (ctx) => ctx.redirect('/elsewhere'), 1],
  ['sets a cookie', (ctx) => (ctx.cookies.set('a', 'b'), {}), 0],
  ['fails', () => Promise.reject(new Error('Broken.')), 0],
])('a cached response is invalidated if its handler now %s', async (_, changed, alarms) => {
  handler = () => ({ old: true });
  await warm(plain);
  handler = changed;
  pass(2);
  const checking = await plain();
  expect([(await plain()).status, (await plain()).body.old]).toEqual([checking.status, undefined]);
  expect(events.map(({ paths }) => paths)).toEqual(Array(alarms).fill(['(status)']));
  // So that the route does not count as one that always differs.
  handler = () => ({});
  await plain();
  await check(plain);
});

test('an outside input invalidates its own cached response, and no other', async () => {
  let rate = 1;
  handler = async () => ({ rate, tags: await strapi.db.query(TAG).count() });
  await warm(plain);
  rate = 2;
  pass(2);
  await warm(() => http.get('/api/tags'));
  await plain();
  expect((await plain()).body.rate).toBe(2);
  expect(outcomeOf(await http.get('/api/tags'))).toBe('HIT');
  expect(events).toEqual([{ route: '/api/custom/plain/:id', paths: ['rate'], cause: 'outside-input' }]);
});

test('a route that differs every time is said to be so once', async () => {
  const request = () => http.get('/api/custom/random');
  for (let round = 0; round < 6; round += 1) {
    await request();
    await check(request);
  }
  expect(warnings().filter((line) => line.includes('differs every time'))).toHaveLength(1);
  expect(events.map(({ cause }) => cause)).toEqual(['outside-input', 'outside-input', 'always-differs']);
});

test('a route is checked once in an interval, its oldest cached response first, and a young one never', async () => {
  handler = () => ({});
  const checked = [];
  for (let round = 0; round < 14; round += 1) {
    for (const id of ['hot', 'hot', 'hot', 'hot', 'warm', 'cool'])
      if (isCheck(await http.get(`/api/custom/plain/${id}`))) checked.push([round, id]);
    pass(0.26);
  }
  expect(checked).toEqual([
    [4, 'hot'],
    [8, 'warm'],
    [12, 'cool'],
  ]);
});

describe('no alarm', () => {
  async function expectNoAlarm(request, between) {
    await warm(request);
    const before = await verification();
    const response = await between();
    expect(await verification()).toMatchObject({ checks: before.checks + 1, mismatches: before.mismatches });
    return response;
  }

  test('for a write that races the check', async () => {
    const { id } = await publish(app, TAG, { name: 'before' });
    const read = () => strapi.db.query(TAG).findOne({ where: { id }, select: ['name'] });
    handler = read;
    const { body } = await expectNoAlarm(plain, async () => {
      const gate = createGate();
      handler = () => gate.wait().then(read);
      const checking = check(plain);
      await gate.reached;
      await strapi.db.query(TAG).update({ where: { id }, data: { name: 'after' } });
      gate.open();
      return checking;
    });
    expect(body.name).toBe('after');
  });

  test('for a write in a batch that is still open', async () => {
    const { id } = await publish(app, TAG, { name: 'before' });
    handler = () => strapi.db.query(TAG).findOne({ where: { id }, select: ['name'] });
    await expectNoAlarm(plain, () =>
      cache.batch(() =>
        strapi.db
          .query(TAG)
          .update({ where: { id }, data: { name: 'after' } })
          .then(() => check(plain)),
      ),
    );
  });

  test('for the order of keys', async () => {
    handler = () => ({ a: 1, b: { c: 2, d: 3 } });
    await expectNoAlarm(plain, () => ((handler = () => ({ b: { d: 3, c: 2 }, a: 1 })), check(plain)));
  });

  test('for an ignored field', async () => {
    const { documentId } = await publishArticle(app, { rating: 1 });
    const request = () => http.get(`/api/articles/${documentId}`);
    const { body } = await expectNoAlarm(request, async () => {
      await strapi.db.query(ARTICLE).updateMany({ where: { documentId }, data: { rating: 2 } });
      return check(request);
    });
    expect(body.data.rating).toBe(2);
  });

  test('for a page that is sorted by one, with a populate', async () => {
    const { documentId: category } = await publish(app, CATEGORY, { name: unique() });
    const articles = [];
    for (const rating of [50, 40, 30]) articles.push(await publishArticle(app, { rating, category }));
    const request = () => http.get('/api/articles?sort=rating:desc&pagination[limit]=2&populate=category');
    const { body } = await expectNoAlarm(request, async () => {
      await strapi.db
        .query(ARTICLE)
        .updateMany({ where: { documentId: articles[2].documentId }, data: { rating: 60 } });
      return check(request);
    });
    expect(body.data.map(({ rating }) => rating)).toEqual([60, 50]);
  });

  test.each([2, 3])('for %i of three rows that tie', async (limit) => {
    const prefix = unique('tie');
    for (const letter of 'cba') await publish(app, TAG, { name: `${prefix}-${letter}` });
    handler = () =>
      strapi.db
        .connection('tags')
        .select('id', 'name')
        .whereBetween('name', [prefix, `${prefix}-z`])
        .limit(limit);
    const before = await plain();
    const after = await expectNoAlarm(plain, async () => {
      await outside.raw('create index by_name on tags (name)');
      return check(plain);
    });
    await outside.raw('drop index by_name');
    expect(after.body).not.toEqual(before.body);
  });
});

describe('observe mode', () => {
  const save = async (observe) =>
    (await createAdmin(app)).http.put('/cache-flag/settings').send({ changes: { observe } }).expect(200);

  test('every request runs, each would-be hit is compared, and nothing is shared', async () => {
    await save(true);
    let [runs, price] = [0, 1];
    handler = () => ((runs += 1), { price });
    const before = await verification();
    const answers = [await plain(), ...(await Promise.all([plain(), plain(), plain()]))];
    price = 2;
    answers.push(await plain(), await plain());

    expect(runs).toBe(6);
    expect(answers.map(({ body }) => body.price)).toEqual([1, 1, 1, 1, 2, 2]);
    expect(answers.map(({ headers }) => [headers['x-cache'], headers['cache-control'], headers['own-tags']])).toEqual(
      Array(6).fill(['MISS', 'private, no-cache', undefined]),
    );
    expect(answers.at(-1).headers['cache-status']).toBe('cache-flag; fwd=bypass; detail=would-hit');
    expect(await verification()).toMatchObject({
      checks: before.checks + 5,
      mismatches: before.mismatches + 1,
      observed: { requests: 6, wouldHit: 5 },
    });

    handler = (ctx) => Object.keys(ctx.query);
    expect((await plain().query('utm_source=x&a=1')).body).toEqual(['utm_source', 'a']);

    const counted = () => cache.fragment({ key: 'observed' }, () => (runs += 1));
    expect([await counted(), await counted()]).toEqual([7, 8]);
    await save(false);
    await warm(plain);
  });
});

test('a custom route is first checked two seconds after its first hit, and a stock one is not', async () => {
  const [lucky, stock] = ['custom/new', 'authors'].map((path) => () => http.get(`/api/${path}`));
  for (const request of [lucky, stock]) await warm(request);
  offset += 2000;
  expect([isCheck(await lucky()), isCheck(await stock())]).toEqual([true, false]);
  expect(events).toMatchObject([{ route: '/api/custom/new', paths: ['luck'] }]);
  await warm(lucky);
  offset += 2000;
  expect(isCheck(await lucky())).toBe(false);
});
