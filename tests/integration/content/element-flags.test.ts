import { describe, expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, CATEGORY, FILE, NOTE, TAG } from '../../support/app';
import { createAdmin, createToken } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique, uploadImage } from '../../support/content.mjs';
import { DATABASE } from '../../support/database';

// With narrowing off. The model-based test and the narrowing tests have it on.
const app = await bootApp({ config: { narrowing: false } });
const { strapi, cache, sources } = app;
const knex = strapi.db.connection;
const articles = strapi.documents(ARTICLE);

await knex.schema.createTable('shops', (table) => table.increments());
await knex.schema.createTable('shop "stock"', (table) => {
  table.increments();
  table.integer('shop').unsigned().references('shops.id').onDelete('cascade').withKeyName('stock_shop');
  table.integer('tag').unsigned().references('tags.id').onDelete('set null').withKeyName('stock_tag');
});
await knex.raw('create view tag_names as select name from tags');

function tracked(read) {
  const key = unique();
  const state = { runs: 0, get: () => cache.fragment({ key, withElements: true }, () => ((state.runs += 1), read())) };
  return state;
}

/** The read is cached, and after the write it gives the new, different answer. */
async function expectFresh(read, write) {
  const fragment = tracked(read);
  const before = await fragment.get();
  await fragment.get();
  expect(fragment.runs).toBe(1);

  await write();
  const after = await read();
  expect(after).not.toEqual(before);
  expect(await fragment.get()).toEqual(after);
}

async function runsOf(read, between = () => undefined) {
  const fragment = tracked(read);
  await fragment.get();
  await between();
  await fragment.get();
  return fragment.runs;
}

describe('a fragment depends on', () => {
  const find =
    ({ documentId }, populate) =>
    () =>
      articles.findOne({ documentId, status: 'published', populate });

  test('media two populates down', async () => {
    const file = await uploadImage(app);
    const author = await publish(app, AUTHOR, { name: 'a', avatar: file.id });
    const read = find(await publishArticle(app, { author: author.documentId }), { author: { populate: 'avatar' } });
    await expectFresh(read, () => strapi.db.query(FILE).update({ where: { id: file.id }, data: { caption: 'new' } }));
  });

  test('a relation inside a dynamic zone', async () => {
    const category = await publish(app, CATEGORY, { name: 'a' });
    const article = await publishArticle(app, {
      blocks: [{ __component: 'blocks.teaser', category: category.documentId }],
    });
    await expectFresh(find(article, { blocks: { on: { 'blocks.teaser': { populate: '*' } } } }), () =>
      republish(app, CATEGORY, category, { name: 'b' }),
    );
  });

  test.each([
    ['a filter', (name) => articles.findMany({ filters: { tags: { name } } })],
    ['a count', (name) => articles.count({ filters: { tags: { name } } })],
    ['a sort', () => articles.findMany({ filters: { tags: { slug: 'sorted' } }, sort: 'tags.name' })],
  ])('the relation in %s', async (_, read) => {
    const tags = [await publish(app, TAG, { name: 'b' }), await publish(app, TAG, { name: 'c' })];
    await knex('tags')
      .whereIn(
        'id',
        tags.map(({ id }) => id),
      )
      .update({ slug: 'sorted' });
    for (const { documentId } of tags) await publishArticle(app, { tags: [documentId] });
    const name = unique('a');
    await expectFresh(
      () => read(name),
      () => knex('tags').where({ id: tags[1].id }).update({ name }),
    );
  });

  test("an empty result from a plugin's table", () =>
    expectFresh(
      () => strapi.db.query(NOTE).findMany(),
      () => publish(app, NOTE, { text: 'x' }),
    ));

  test('the default locale', async () => {
    const locales = strapi.service('plugin::i18n.locales');
    await expectFresh(
      () => articles.findMany(),
      () => locales.setDefaultLocale({ code: 'fr' }),
    );
    await locales.setDefaultLocale({ code: 'en' });
  });

  test('a lazy knex builder, on a table with an awkward name', () =>
    expectFresh(
      () => knex('shop "stock"'),
      () => knex('shop "stock"').insert({ shop: null }),
    ));

  test('rows that a cascade deletes or changes', async () => {
    const tag = await publish(app, TAG, { name: 'stocked' });
    await knex('shops').insert({ id: 1 });
    await knex('shop "stock"').insert({ shop: 1, tag: tag.id });
    await expectFresh(
      () => knex('shop "stock"'),
      () => strapi.documents(TAG).delete({ documentId: tag.documentId }),
    );
    await expectFresh(
      () => knex('shop "stock"'),
      () => knex('shops').delete(),
    );
  });

  test('links that a cascade deletes', async () => {
    const tag = await publish(app, TAG, { name: 'linked' });
    await publishArticle(app, { tags: [tag.documentId] });
    await expectFresh(
      () => knex('articles_tags_lnk').count(),
      () => knex('tags').where({ id: tag.id }).delete(),
    );
  });

  test('a write through a clone of knex', () =>
    expectFresh(
      () => knex('tags').count(),
      () => knex.withUserParams({ a: 1 })('tags').insert({ name: 'cloned' }),
    ));

  test('an inner fragment that bypasses, even under cache.untracked', () => {
    const inner = () => cache.fragment({ key: 'off', withElements: true, if: false }, () => knex('tags').count());
    return expectFresh(
      () => cache.untracked(inner),
      () => publish(app, TAG, { name: 'bypassed' }),
    );
  });

  test('a stream', () =>
    expectFresh(
      async () => (await knex('tags').stream().toArray()).length,
      () => publish(app, TAG, { name: 'streamed' }),
    ));

  test('a write in a savepoint', () =>
    expectFresh(
      () => knex('tags').count(),
      () => knex.transaction((trx) => trx.transaction((inner) => inner('tags').insert({ name: 'saved' }))),
    ));

  test("an inner fragment's reads, on an inner hit too", async () => {
    const inner = tracked(() => knex('tags').count());
    await inner.get();
    await expectFresh(
      () => cache.fragment({ key: 'plain' }, inner.get),
      () => publish(app, TAG, { name: 'inner' }),
    );
  });
});

test.each([
  ['a view', () => knex('tag_names')],
  ['the clock', () => knex('tags').select(knex.fn.now())],
  ['a table that is not watched', () => strapi.db.query('plugin::content-manager.history-version').count()],
  [
    'a failed query',
    () =>
      knex('tags')
        .select('missing')
        .catch(() => 'fallback'),
  ],
  [
    'a write of its own',
    () =>
      knex('shops')
        .insert({ id: Math.ceil(Math.random() * 1e9) })
        .then(() => 'done'),
  ],
])('a fragment that rests on %s is not cached', async (_, read) => expect(await runsOf(read)).toBe(2));

test('a write that cannot be classified invalidates everything with dependencies, and nothing else', async () => {
  const cold = () => cache.fragment({ key: 'cold' }, unique);
  const before = await cold();
  const write = () => knex.raw(DATABASE === 'sqlite' ? 'create table later (id integer)' : 'truncate table notes');
  expect(await runsOf(() => knex('tags').count(), write)).toBe(2);
  expect(await cold()).toBe(before);
});

if (DATABASE === 'postgres') {
  test('a function of the app may write', async () => {
    await knex.raw(
      `create function add_tag() returns void as $$ insert into tags (name) values ('by function') $$ language sql`,
    );
    await expectFresh(
      () => knex('tags').count(),
      () => knex.raw('select add_tag()'),
    );
    expect(app.logs.join()).toContain('The SQL function add_tag may write');
  });
}

test('cache.untracked hides reads, and still lets flags through', async () => {
  const read = () => cache.untracked(() => (cache.flag('through'), knex('tag_names')));
  expect(await runsOf(read, () => publish(app, TAG, { name: 'unseen' }))).toBe(1);
  expect(await runsOf(read, () => cache.invalidate('through'))).toBe(2);
});

test("housekeeping, the plugin's own writes and other tables leave a fragment alone", async () => {
  const token = await createToken(app);
  const between = async () => {
    await token.http.get('/api/tags').expect(200);
    await createAdmin(app);
    await sources.set(NOTE, 'notes');
    await strapi.store.set({ type: 'plugin', name: 'other', key: 'setting', value: 1 });
    await publish(app, NOTE, { text: 'elsewhere' });
  };
  expect(await runsOf(() => articles.findMany({ status: 'published', populate: ['author', 'tags'] }), between)).toBe(1);
});
