import { afterEach, describe, expect, test, vi } from 'vitest';

import { ARTICLE, bootApp, TAG, USER } from '../../support/app';
import { createAdmin, createUser, grant } from '../../support/callers.mjs';
import { publishArticle, unique } from '../../support/content.mjs';
import { createGate } from '../../support/gate.mjs';
import { invalidatedBy, outcomeOf, warm } from '../../support/probes';

let gate;
const app = await bootApp({
  config: {
    allowAdminChanges: false,
    invalidateOnDraft: true,
    signedUrlLifetime: '10 minutes',
    responses: {
      enabled: true,
      include: [/\/(me|slow|dated)$/],
      duration: '1 hour',
      users: true,
      honorNoCache: true,
      staleWhileRevalidate: '1 hour',
    },
  },
  routes: {
    '/me': [(ctx) => ctx.state.user.username, { auth: undefined }],
    '/slow': async () => (await gate?.wait(), unique()),
    '/dated': () => (app.cache.response({ until: new Date(Date.now() + 60_000) }), unique()),
  },
  // No private provider runs on loopback, so these two methods stand in for one.
  register: (strapi) =>
    strapi.plugin('upload').provider.extend({
      isPrivate: async () => true,
      getSignedUrl: async ({ url }) => ({ url: `${url}?${unique()}` }),
    }),
});
const { strapi, cache, http } = app;

const MINUTE = 60_000;
const advanceClock = (ms) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms });
afterEach(() => void vi.useRealTimers());

test('users: each is cached apart, and a change to one counts at once', async () => {
  const users = [await createUser(app), await createUser(app)];
  for (const user of users) expect((await warm(() => user.http.get('/api/me'))).text).toBe(user.username);

  await strapi.db.query(USER).update({ where: { id: users[0].id }, data: { username: 'renamed' } });
  await strapi.db.query(USER).update({ where: { id: users[1].id }, data: { blocked: true } });
  await users[0].http.get('/api/me').expect('renamed');
  await users[1].http.get('/api/me').expect(401);
  await grant(app, 'authenticated', `${TAG}.find`);
  await warm(() => users[0].http.get('/api/tags'));
});

test("honorNoCache: a request's no-cache replaces the response in every lane", async () => {
  const { text } = await warm(() => http.get('/api/slow'));
  const refreshed = await http.get('/api/slow').set('Cache-Control', 'no-cache');
  expect([refreshed.headers['cache-status'], refreshed.text === text]).toEqual([
    'cache-flag; fwd=request; stored',
    false,
  ]);
  expect((await http.get('/api/slow')).text).toBe(refreshed.text);
});

describe('staleWhileRevalidate', () => {
  test('serves an expired response while one refresh runs', async () => {
    const get = () => http.get('/api/slow?stale');
    const { text } = await warm(get);
    advanceClock(61 * MINUTE);
    gate = createGate();
    const refreshes = vi.spyOn(gate, 'wait');

    for (const stale of [await get(), await get()])
      expect([stale.text, stale.headers['cache-status']]).toEqual([
        text,
        expect.stringMatching(/^cache-flag; hit; detail=stale; ttl=-[6-9]\d$/),
      ]);
    await gate.reached;
    gate.open();
    await expect.poll(async () => (await get()).headers['cache-status']).toBe('cache-flag; hit');
    expect((await get()).text).not.toBe(text);
    expect(refreshes).toHaveBeenCalledOnce();
  });

  test('never serves an invalidated one', async () => {
    const { documentId } = await publishArticle(app);
    await warm(() => http.get(`/api/articles/${documentId}`));
    advanceClock(61 * MINUTE);
    await strapi.documents(ARTICLE).unpublish({ documentId });
    await http.get(`/api/articles/${documentId}`).expect(404);
  });

  test.each([
    ['its window', '/api/tags', 120],
    ['a date that the handler set', '/api/dated', 1],
    ['the lifetime of a signed URL', '/api/articles?populate=cover', 10],
  ])('never serves past %s', async (_, path, minutes) => {
    await warm(() => http.get(path));
    advanceClock(minutes * MINUTE);
    expect(outcomeOf(await http.get(path))).toBe('MISS');
  });
});

test('invalidateOnDraft: a draft save invalidates flags', async () => {
  const { documentId } = await publishArticle(app);
  const save = () => strapi.documents(ARTICLE).update({ documentId, data: { title: 'draft' } });
  expect(await invalidatedBy(cache, [`entry:${documentId}`], save)).toHaveLength(1);
});

test('allowAdminChanges: the admin route refuses to save', async () => {
  const admin = await createAdmin(app);
  const { body } = await admin.http.put('/cache-flag/sources').send({ edits: [] }).expect(403);
  expect(body.error.message).toContain('allowAdminChanges');
});

test('allowAdminChanges: false locks the settings that the config leaves unset', async () => {
  const admin = await createAdmin(app);
  const { body } = await admin.http
    .put('/cache-flag/settings')
    .send({ changes: { observe: true } })
    .expect(403);
  expect(body.error.message).toContain('allowAdminChanges');
});
