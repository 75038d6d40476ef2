import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { describe, expect, onTestFinished, test } from 'vitest';

import { BYPASS_REASONS } from '../../../server/src/contracts';
import { API_KEY, ARTICLE, AUTHOR, bootApp, TAG } from '../../support/app';
import { ROOT } from '../../support/app-folder.mjs';
import { createAdmin, createToken } from '../../support/callers.mjs';
import { publish, publishArticle, republish } from '../../support/content.mjs';
import { snippetOf } from '../../support/manual.mjs';
import { invalidatedBy, outcomeOf, warm } from '../../support/probes';
import { scratchFolder } from '../../support/processes.mjs';
import { findProgram, isInstalled, reportSkipped } from '../../support/programs.mjs';

const app = await bootApp({
  isFirstStart: true,
  config: {
    apiKey: API_KEY,
    maxSize: '512mb',
    sources: { [ARTICLE]: 'news', [TAG]: 'tgas' },
    responses: { enabled: true },
    graphql: { enabled: true },
    edge: { purgers: [{ name: 'a "quoted"\\\nname', purge: async () => undefined }] },
  },
  routes: { '/custom/:id': () => ({}) },
});
const { cache, http } = app;
const admin = await createAdmin(app);
const get = async (route, query = {}) => (await admin.http.get(`/cache-flag/${route}`).query(query).expect(200)).body;

test('the overview counts every lane, and hides secrets', async () => {
  await warm(() => http.get('/api/tags'));
  await http.get('/api/tags?status=draft');
  for (let round = 0; round < 2; round += 1)
    await cache.fragment({ key: 'list', flags: 'news, nwes, entry:1' }, () => 'a cached body');

  const overview = await get('overview');
  expect(overview).toMatchObject({
    responses: { hits: 3, misses: 1, bypasses: 1 },
    fragments: { hits: 1, misses: 1, bypasses: 0 },
    bypassReasons: [{ reason: 'draft', count: 1 }],
    entries: { count: 2 },
    frontLane: { isOn: true },
  });
  expect(overview.minutes.reduce((sum, { hits }) => sum + hits, 0)).toBe(4);
  expect(overview.settings).toEqual(
    expect.arrayContaining([
      { key: 'apiKey', value: '••••••••' },
      { key: 'defaultDuration', value: '86400 s' },
    ]),
  );
});

test('the boot has logged one line of what is cached', () => {
  expect(app.logs.filter((line) => line.includes('has started'))).toEqual([
    expect.stringContaining(
      'caching REST responses, GraphQL queries and fragments in memory, kept fresh through the database store. Off: ',
    ),
  ]);
});

test('Strapi’s housekeeping at boot is one line', async () => {
  expect((await get('activity')).filter(({ isHousekeeping }) => isHousekeeping)).toMatchObject([
    { subjects: expect.arrayContaining([{ name: 'Permission' }]), times: expect.toSatisfy((times) => times > 5) },
  ]);
});

describe('metrics', () => {
  const scrape = () => http.get('/api/cache-flag/metrics').set('X-Cache-Flag-Key', API_KEY).expect(200);
  const hasPromtool = isInstalled('promtool');
  if (!hasPromtool) reportSkipped('the check of the metrics', ['promtool']);

  test('count what happened', async () => {
    const invalidations = async () =>
      Number(/invalidations_total\{scope="some"\} (\d+)/.exec((await scrape()).text)[1]);
    const before = await invalidations();
    await cache.invalidate('unused');
    expect(await invalidations()).toBe(before + 1);

    const { text, headers } = await scrape();
    expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8');
    expect(text.split('\n')).toEqual(
      expect.arrayContaining([
        'cache_flag_hits_total{kind="response"} 3',
        'cache_flag_misses_total{kind="fragment"} 1',
        'cache_flag_bypasses_total{reason="draft"} 1',
        'cache_flag_bypasses_total{reason="never-cached"} 0',
        'cache_flag_store_up{store="database"} 1',
        'cache_flag_entries 2',
        'cache_flag_purge_failures{purger="a \\"quoted\\"\\\\\\nname"} 0',
        'cache_flag_mismatches_total 0',
      ]),
    );
  });

  test.runIf(hasPromtool)("the manual's scrape is valid, and its alerts fire when they should", () => {
    const { folder, remove } = scratchFolder('prometheus');
    onTestFinished(remove);
    const target = 'job="strapi-cache",instance="one"';
    const cases = [
      ['CacheFlagDown', `up{${target}}`, '1 0x10', '1x11'],
      ['CacheFlagDown', `cache_flag_store_up{${target}}`, '1 0x10', '1x11'],
      ['CacheFlagPurgeFailed', `cache_flag_purge_failures{${target}}`, '0 1x10', '0x11'],
      ['CacheFlagMismatch', `cache_flag_mismatches_total{${target}}`, '0 1x10', '0x11'],
    ];
    const tests = cases.flatMap(([name, series, ...histories]) =>
      histories.map((values, isHealthy) => ({
        interval: '1m',
        input_series: [{ series, values }],
        promql_expr_test: [
          {
            expr: `count(ALERTS{alertname="${name}",alertstate="firing"})`,
            eval_time: '10m',
            exp_samples: isHealthy ? [] : [{ labels: '{}', value: 1 }],
          },
        ],
      })),
    );
    writeFileSync(path.join(folder, 'prometheus.yml'), snippetOf('deploying.md', 'scrape_configs'));
    writeFileSync(path.join(folder, 'cache-flag.rules.yml'), snippetOf('deploying.md', 'alert:'));
    writeFileSync(path.join(folder, 'tests.yml'), JSON.stringify({ rule_files: ['cache-flag.rules.yml'], tests }));
    for (const args of ['check config prometheus.yml', 'test rules tests.yml']) {
      const { status, stdout, stderr } = spawnSync(findProgram('promtool'), args.split(' '), { cwd: folder });
      expect(status, `${stdout}${stderr}`).toBe(0);
    }
  });

  test.runIf(hasPromtool)('pass promtool', async () => {
    const options = { input: (await scrape()).text, encoding: 'utf8' } as const;
    expect(spawnSync(findProgram('promtool'), ['check', 'metrics'], options)).toMatchObject({ status: 0, stderr: '' });
  });
});

test('routes and operations each have their figures', async () => {
  for (const id of [1, 2]) await http.get(`/api/custom/${id}`);
  await warm(() => http.post('/graphql').send({ query: 'query Menu { tags { name } }' }));
  const { routes, instance } = await get('routes');
  const named = (name) => routes.find((route) => route.name === name);

  expect(instance).toContain(`:${process.pid}`);
  expect(named('/api/tags')).toMatchObject({ hits: 3, misses: 1, bypasses: 1, mainReason: 'draft' });
  expect(named('/api/tags').hitsByPath.frontLane).toBeGreaterThan(0);
  expect(named('/api/tags').savedMs).toBeGreaterThan(0);
  expect(named('/api/custom/:id')).toMatchObject({ hits: 0, bypasses: 2, mainReason: 'not-included' });
  expect(named('Menu')).toMatchObject({ kind: 'graphql', hits: 3, misses: 1 });
});

test('flags that look like typos are marked on both sides', async () => {
  expect(await get('sources')).toMatchObject({ unusedFlags: ['tgas'], typos: [] });
  await cache.fragment({ key: 'cloud', flags: 'tags' }, () => 'html');
  expect((await get('sources')).typos).toEqual([{ flag: 'tgas', nearMatch: 'tags' }]);
  const { entries } = await get('entries', { search: 'NWES' });
  expect(entries).toMatchObject([
    {
      label: 'list',
      flags: [{ isFired: true }, { flag: 'nwes', isFired: false, nearMatch: 'news' }, { isFired: true }],
    },
  ]);
  expect(JSON.stringify(entries)).not.toContain('a cached body');
});

test('a response is found by its URL, described in words, and invalidated alone', async () => {
  const url = '/api/articles?populate[0]=author&populate[1]=seo';
  await warm(() => http.get(url));
  const [cachedResponse] = (await get('entries', { search: '=author' })).entries;
  expect(cachedResponse.dependencies.map(({ name }) => name)).toEqual(['Articles', 'Authors', 'Settings']);

  await admin.http.post('/cache-flag/invalidate').send({ key: cachedResponse.key }).expect(200);
  expect((await get('entries', { search: '=author' })).total).toBe(0);
  expect([outcomeOf(await http.get(url)), outcomeOf(await http.get('/api/tags'))]).toEqual(['MISS', 'HIT']);
});

describe('in an editor’s words', () => {
  const mayRead = (subject, fields, more = {}) => ({
    action: 'plugin::content-manager.explorer.read',
    subject,
    properties: { fields, locales: ['en'], ...more.properties },
    conditions: more.conditions,
  });
  let article, url;

  test('a cached response names what it shows, and a list says that it is one', async () => {
    const author = await publish(app, AUTHOR, { name: 'Ada' });
    article = await publishArticle(app, { title: 'Spring menu', author: author.documentId });
    url = `/api/articles/${article.documentId}?populate=author`;
    for (const path of [url, '/api/authors?pagination[limit]=7']) await warm(() => http.get(path));

    const dependenciesOf = async (search) => (await get('entries', { search })).entries[0].dependencies;
    expect((await dependenciesOf(article.documentId)).slice(0, 2)).toEqual([
      { name: 'Articles', titles: ['Spring menu'], moreEntries: 0, isList: false, isWhole: false },
      { name: 'Authors', titles: ['Ada'], moreEntries: 0, isList: false, isWhole: false },
    ]);
    await http.get(`/api/articles?filters[slug]=${article.slug}&status=published`);
    expect((await dependenciesOf(article.slug))[0]).toMatchObject({ titles: ['Spring menu'], isList: false });
    expect(await dependenciesOf('limit]=7')).toMatchObject([{ name: 'Authors', isList: true }]);
  });

  test('an edit shows its title, its source flags and what it invalidated, and nothing that it spared', async () => {
    await cache.fragment({ key: 'headlines', flags: 'news' }, () => 'html');
    await republish(app, ARTICLE, article, { title: 'Summer menu' });
    await warm(() => http.get(url));

    const [edit] = await get('activity');
    expect(edit).toMatchObject({ subjects: [{ title: 'Summer menu' }], sourceFlags: ['news'], ended: { count: 3 } });
    expect(edit.ended.labels.toSorted()).toEqual([url, expect.stringContaining(article.slug), 'headlines']);
    expect((await get('element', { uid: ARTICLE, documentId: article.documentId })).lastChange).toEqual(edit);
  });

  test.each([
    ['the type', [mayRead(ARTICLE, ['title'])], true],
    ['another type', [mayRead(AUTHOR, ['name'], { properties: { locales: undefined } })], false],
    ['another field', [mayRead(ARTICLE, ['slug'])], false],
    ['another locale', [mayRead(ARTICLE, ['title'], { properties: { locales: ['fr'] } })], false],
    ['their own entries', [mayRead(ARTICLE, ['title'], { conditions: ['admin::is-creator'] })], false],
  ])('an admin who may read %s', async (_, permissions, seesTitle) => {
    const reader = await createAdmin(app, ['plugin::cache-flag.read', ...permissions]);
    for (const route of ['activity', 'entries', `element?uid=${ARTICLE}&documentId=${article.documentId}`]) {
      const { text } = await reader.http.get(`/cache-flag/${route}`).expect(200);
      expect([route, text.includes('Summer menu')]).toEqual([route, seesTitle]);
    }
  });
});

test('activity says who changed which entry by which route, and is bounded', async () => {
  const [{ documentId }, token] = [await publishArticle(app), await createToken(app)];
  await token.http
    .put(`/api/articles/${documentId}`)
    .send({ data: { title: 'x' } })
    .expect(200);
  await http.post(`/api/cache-flag/invalidate?key=${API_KEY}`).expect(200);

  const [everything, edit] = await get('activity');
  expect(everything).toMatchObject({ all: true, who: { kind: 'key' }, route: 'POST /api/cache-flag/invalidate' });
  expect(edit).toMatchObject({
    who: { kind: 'token', name: token.name },
    route: `PUT /api/articles/${documentId}`,
    subjects: [{ name: 'Articles', documentId }],
  });
  expect(edit.flags[0]).toBe('news');

  for (let count = 0; count < 250; count += 1) await cache.invalidate(`flag-${count}`);
  expect(await get('activity')).toHaveLength(200);
});

test('several entries are invalidated together', async () => {
  const [a, b, c] = [await publishArticle(app), await publishArticle(app), await publishArticle(app)].map(
    ({ documentId }) => documentId,
  );
  expect(await get('element', { uid: ARTICLE, documentId: a })).toMatchObject({
    sourceFlags: ['news'],
    dynamicFlags: expect.arrayContaining([`entry:${a}`]),
  });
  const request = () =>
    admin.http
      .post('/cache-flag/invalidate')
      .send({ uid: ARTICLE, documentIds: [a, b] })
      .expect(200);
  expect(
    await invalidatedBy(
      cache,
      [a, b, c].map((id) => `entry:${id}`),
      request,
    ),
  ).toEqual([`entry:${a}`, `entry:${b}`]);
});

test('100,000 fragments are paged and searched', async () => {
  await cache.invalidateAll();
  for (let index = 0; index < 100_000; index += 1) await cache.fragment({ key: `item-${index}` }, () => index);
  const labels = async (query) => (await get('entries', query)).entries.map(({ label }) => label);

  expect(await get('entries')).toMatchObject({ total: 100_000, pageCount: 5000 });
  expect([(await labels({ page: 2 }))[0], (await labels({ page: 9999 })).at(-1)]).toEqual(['item-99979', 'item-0']);
  expect(await labels({ search: 'item-54321' })).toEqual(['item-54321']);
});

test('reading needs the read permission, and acting the other', async () => {
  const [reader, actor] = [
    await createAdmin(app, ['plugin::cache-flag.read']),
    await createAdmin(app, ['plugin::cache-flag.invalidate']),
  ];
  for (const route of ['overview', 'status', 'routes', 'entries', 'activity', 'element'])
    expect((await actor.http.get(`/cache-flag/${route}`)).status).toBe(403);
  for (const route of ['operations/refresh', 'purgers/test', 'purgers/retry'])
    expect((await reader.http.post(`/cache-flag/${route}`)).status).toBe(403);
});

test('every reason that the source gives for a refusal is explained in the panel', () => {
  const reasons = BYPASS_REASONS.flatMap((reason) => [`reason.${reason}`, `remedy.${reason}`]);
  expect(reasons.length).toBeGreaterThan(20);
  expect(Object.keys(JSON.parse(readFileSync(path.join(ROOT, 'admin/src/translations/en.json'), 'utf8')))).toEqual(
    expect.arrayContaining(reasons),
  );
});
