import { readFileSync } from 'node:fs';
import path from 'node:path';

import { expect, test } from 'vitest';

import { BYPASS_REASONS } from '../../../server/src/contracts';
import { API_KEY, ARTICLE, bootApp, TAG } from '../../support/app';
import { ROOT } from '../../support/app-folder.mjs';
import { createAdmin, createToken } from '../../support/callers';
import { publishArticle } from '../../support/content';
import { endedBy, outcomeOf, warm } from '../../support/probes';

const app = await bootApp({
  config: {
    apiKey: API_KEY,
    maxSize: '512mb',
    sources: { [ARTICLE]: 'news', [TAG]: 'tgas' },
    responses: { enabled: true },
  },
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

test('flags that look like typos are marked on both sides', async () => {
  expect((await get('sources')).unusedFlags).toEqual(['tgas']);
  const { entries } = await get('entries', { search: 'NWES' });
  expect(entries).toMatchObject([
    { label: 'list', flags: [{ isFired: true }, { flag: 'nwes', isFired: false }, { isFired: true }] },
  ]);
  expect(JSON.stringify(entries)).not.toContain('a cached body');
});

test('a response is found by its URL, described in words, and invalidated alone', async () => {
  const url = '/api/articles?populate[0]=author&populate[1]=seo';
  await warm(() => http.get(url));
  const [entry] = (await get('entries', { search: '=author' })).entries;
  expect(entry.dependencies.map(({ name }) => name)).toEqual(['Articles', 'Authors', 'Settings']);

  await admin.http.post('/cache-flag/invalidate').send({ key: entry.key }).expect(200);
  expect((await get('entries', { search: '=author' })).total).toBe(0);
  expect([outcomeOf(await http.get(url)), outcomeOf(await http.get('/api/tags'))]).toEqual(['MISS', 'HIT']);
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
  expect(await get('element', { uid: ARTICLE, documentId: a })).toEqual({
    sourceFlags: ['news'],
    dynamicFlags: expect.arrayContaining([`entry:${a}`]),
  });
  const request = () =>
    admin.http
      .post('/cache-flag/invalidate')
      .send({ uid: ARTICLE, documentIds: [a, b] })
      .expect(200);
  expect(
    await endedBy(
      cache,
      [a, b, c].map((id) => `entry:${id}`),
      request,
    ),
  ).toEqual([`entry:${a}`, `entry:${b}`]);
});

test('100,000 entries are paged and searched', async () => {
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
  for (const route of ['overview', 'status', 'entries', 'activity', 'element'])
    expect((await actor.http.get(`/cache-flag/${route}`)).status).toBe(403);
  for (const route of ['operations/refresh', 'purgers/test', 'purgers/retry'])
    expect((await reader.http.post(`/cache-flag/${route}`)).status).toBe(403);
});

test('every reason that the source gives for a refusal is explained in the panel', () => {
  const reasons = BYPASS_REASONS.map((reason) => `reason.${reason}`);
  expect(reasons.length).toBeGreaterThan(20);
  expect(Object.keys(JSON.parse(readFileSync(path.join(ROOT, 'admin/src/translations/en.json'), 'utf8')))).toEqual(
    expect.arrayContaining(reasons),
  );
});
