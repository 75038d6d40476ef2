import { describe, expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, HOMEPAGE, NOTE, TAG } from '../../support/app';
import { createAdmin, createToken } from '../../support/callers.mjs';
import { publish, publishArticle } from '../../support/content.mjs';
import { invalidatedBy } from '../../support/probes';

const app = await bootApp({ config: { sources: { [ARTICLE]: 'Locked', 'api::gone.gone': 'ghost' } } });
const { strapi, cache, sources, http } = app;
const admin = await createAdmin(app);

const find = async (id) => (await sources.list()).find((source) => source.id === id);
const save = (caller, ...edits) => caller.http.put('/cache-flag/sources').send({ edits });

test('lists every source in its group', async () => {
  const groups = Object.fromEntries((await sources.list()).map(({ id, group }) => [id, group]));
  expect(groups).toMatchObject({
    [ARTICLE]: 'collectionTypes',
    [NOTE]: 'collectionTypes',
    [HOMEPAGE]: 'singleTypes',
    'folder:Photos/Portraits': 'folders',
    'role:authenticated': 'roles',
    'type:asset': 'elementTypes',
    'api::gone.gone': 'missing',
  });
  expect(Object.keys(groups).filter((id) => /^admin::|permission$|locale$/.test(id))).toEqual([]);
  expect(app.logs.join()).toContain('"api::gone.gone" is not a content type');
});

test('joins stored flags with those of the config, at once', async () => {
  await sources.set(ARTICLE, 'News, home');
  expect(await find(ARTICLE)).toMatchObject({
    flags: ['locked', 'news', 'home'],
    configFlags: ['locked'],
    storedFlags: ['news', 'home'],
  });
  expect(await invalidatedBy(cache, ['locked', 'news', 'home'], () => publishArticle(app))).toEqual([
    'locked',
    'news',
    'home',
  ]);

  await sources.set(ARTICLE, []);
  expect(await invalidatedBy(cache, ['locked', 'news'], () => publishArticle(app))).toEqual(['locked']);
});

test('reads format version 1 from the core store, and leaves other rows alone', async () => {
  const row = (name, value) => ({ key: `plugin_cache-flag_source_${name}`, type: 'object', value });
  await strapi.db
    .connection('strapi_core_store_settings')
    .insert([
      row('91b1f4a8c1b0f0c6', `{"version":1,"source":"${TAG}","flag":"imported"}`),
      row('later', `{"version":2,"source":"${TAG}","flag":"unknown"}`),
      row('damaged', '{"version":1,'),
      row('vanished', '{"version":1,"source":"api::removed.removed","flag":"old"}'),
    ]);
  expect(await invalidatedBy(cache, ['imported', 'unknown'], () => publish(app, TAG, { name: 'x' }))).toEqual([
    'imported',
  ]);
  expect(await find('api::removed.removed')).toMatchObject({ group: 'missing', flags: ['old'] });

  await sources.set(TAG, '');
  await sources.set('api::removed.removed', '');
  expect([(await find(TAG)).flags, await find('api::removed.removed')]).toEqual([[], undefined]);
  expect(await strapi.store.get({ type: 'plugin', name: 'cache-flag', key: 'source_later' })).toMatchObject({
    version: 2,
  });
});

test('admins who save at the same time lose nothing', async () => {
  await sources.set(AUTHOR, 'kept, dropped');
  const from = ['kept', 'dropped'];
  const edits = ['kept', 'kept, dropped, one', 'kept, dropped, one, two'].map((to) => ({ id: AUTHOR, from, to }));
  await Promise.all([...edits, { id: HOMEPAGE, from: [], to: 'three' }].map((edit) => save(admin, edit).expect(200)));
  expect([(await find(AUTHOR)).flags.sort(), (await find(HOMEPAGE)).flags]).toEqual([
    ['kept', 'one', 'two'],
    ['three'],
  ]);

  await sources.set(AUTHOR, 'kept');
  expect((await find(AUTHOR)).flags).toEqual(['kept']);
});

test('a bad edit names its source and saves nothing', async () => {
  const { body } = await save(admin, { id: NOTE, from: [], to: 'fine' }, { id: TAG, from: [], to: 'entry:' }).expect(
    400,
  );
  expect(body.error.message).toMatch(/api::tag.tag.*"entry:" has no id/);
  expect((await find(NOTE)).flags).toEqual([]);
  await expect(sources.set('articles', 'news')).rejects.toThrow('"articles" is not a source id');
  await expect(sources.set('api::articel.articel', 'news')).rejects.toThrow('is not a content type');
});

test('awkward flags stay text', async () => {
  const flags = ['__proto__', '<script>', "'--", '100%', 'a\\b', 'новости', '🙂', 'e', 'é'];
  await sources.set(NOTE, flags);
  expect((await find(NOTE)).flags).toEqual(flags);
  expect(await invalidatedBy(cache, [...flags, 'constructor'], () => publish(app, NOTE, { text: 'x' }))).toEqual(flags);
});

describe('the admin routes', () => {
  const requests = {
    read: ({ http }) => http.get('/cache-flag/sources'),
    edit: (caller) => save(caller),
    invalidate: ({ http }) => http.post('/cache-flag/invalidate').send({ flags: 'any' }),
  };

  test.each(Object.keys(requests))('give a role with the %s permission that and no more', async (granted) => {
    const caller = await createAdmin(app, [`plugin::cache-flag.${granted}`]);
    for (const [name, request] of Object.entries(requests))
      expect((await request(caller)).status).toBe(name === granted ? 200 : 403);
  });

  test('refuse whoever is not an admin', async () => {
    for (const caller of [{ http }, await createToken(app)]) {
      for (const request of Object.values(requests)) expect((await request(caller)).status).toBe(401);
    }
  });

  test.each([
    [{ source: ARTICLE }, ['locked', `element:${ARTICLE}`]],
    [{ flags: 'other' }, ['other']],
    [{ all: true }, ['locked', `element:${ARTICLE}`, 'other']],
  ])('invalidate %j', async (body, invalidated) => {
    const request = () => admin.http.post('/cache-flag/invalidate').send(body).expect(200);
    expect(await invalidatedBy(cache, ['locked', `element:${ARTICLE}`, 'other'], request)).toEqual(invalidated);
  });

  test.each([[{}], [{ flags: ' ' }], [{ all: false }], [{ source: 'role:nobody' }]])(
    'refuse to invalidate %j',
    async (body) => {
      expect(
        await invalidatedBy(cache, ['other'], () => admin.http.post('/cache-flag/invalidate').send(body).expect(400)),
      ).toEqual([]);
    },
  );
});
