import { describe, expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, CATEGORY, NOTE, TAG } from '../../support/app';
import { createAdmin } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique, uploadImage } from '../../support/content.mjs';
import { DATABASE } from '../../support/database';
import { outcomeOf, warm } from '../../support/probes';

const app = await bootApp({ config: { responses: { enabled: true }, graphql: { enabled: true } } });
const { strapi, http } = app;
const articles = strapi.documents(ARTICLE);
const admin = await createAdmin(app);
const [category, tag] = [await publish(app, CATEGORY, { name: 'shared' }), await publish(app, TAG, { name: 'shared' })];

// Early versions have no publicationFilter, and rewrite every locale on each save.
const isRecent = Number(strapi.config.get('info.strapi').split('.')[1]) >= 54;

const POPULATE =
  'populate[author][populate]=avatar&populate[category]=true&populate[tags]=true&populate[cover]=true&populate[seo][populate]=*&populate[blocks][on][blocks.teaser][populate]=*';
const FIELDS = '{ title author { name } category { name } tags { name } cover { caption } seo { description } }';
const rest = (path) => () => http.get(`/api/${path}`);
const graphql = (query) => () => http.post('/graphql').send({ query });

/** An article with its own author and image, in the category and the tag that all share. */
async function story() {
  const [author, image] = [await publish(app, AUTHOR, { name: unique() }), await uploadImage(app)];
  const data = {
    author: author.documentId,
    category: category.documentId,
    tags: [tag.documentId],
    cover: image.id,
    seo: { description: 'd', image: image.id },
    blocks: [{ __component: 'blocks.teaser', category: category.documentId, links: [{ label: 'l' }] }],
  };
  const { documentId, slug } = await publishArticle(app, data);
  const reads = [
    rest(`articles/${documentId}?${POPULATE}`),
    rest(`articles?filters[slug][$eq]=${slug}&${POPULATE}`),
    graphql(`{ article(documentId: "${documentId}") ${FIELDS} }`),
    graphql(`{ articles(filters: { slug: { eq: "${slug}" } }) ${FIELDS} }`),
  ];
  return { documentId, slug, author, image, data, reads };
}

async function expectAfter(write, { changed = [], kept = [] }) {
  const before = [];
  for (const read of [...changed, ...kept]) before.push((await warm(read)).text);
  await write();
  for (const [index, read] of changed.entries())
    expect((await read()).text, `changed[${index}]`).not.toBe(before[index]);
  for (const [index, read] of kept.entries()) expect(outcomeOf(await read()), `kept[${index}]`).toBe('HIT');
}

const [a, b] = [await story(), await story()];
const lists = [rest('articles?populate=*'), rest('tags?populate=articles'), rest('categories?populate=articles')];

test('a draft save keeps published responses', () =>
  expectAfter(
    async () => {
      await articles.update({ documentId: a.documentId, data: { ...a.data, title: 'draft' } });
      await admin.http
        .put(`/content-manager/collection-types/${ARTICLE}/${a.documentId}`)
        .send({ title: 'draft 2', slug: a.slug })
        .expect(200);
      await articles.create({ data: a.data });
    },
    { kept: [...a.reads, ...b.reads, ...lists] },
  ));

test('except those that filter through a relation or compare with the draft', () =>
  expectAfter(() => articles.update({ documentId: b.documentId, data: { title: 'only in the draft' } }), {
    changed: [
      rest('tags?filters[articles][title]=only in the draft'),
      ...(isRecent ? [rest('articles?publicationFilter=modified')] : []),
    ],
  }));

test('and except those that lose a link to the draft', async () => {
  const beat = await publish(app, TAG, { name: 'beat' });
  const holder = await publish(app, AUTHOR, { name: 'holder', beat: beat.documentId });
  await expectAfter(() => strapi.documents(AUTHOR).create({ data: { beat: beat.documentId } }), {
    changed: [rest(`authors/${holder.documentId}?populate=beat`)],
    kept: b.reads,
  });
});

test('publishing A keeps B', () =>
  expectAfter(() => republish(app, ARTICLE, a, { title: unique() }), {
    changed: [...a.reads, ...lists],
    kept: b.reads,
  }));

test('editing an author invalidates only what contains, filters on or sorts by authors', () =>
  expectAfter(() => republish(app, AUTHOR, a.author, { name: 'Zed' }), {
    changed: [
      ...a.reads,
      rest('articles?filters[author][name]=Zed'),
      rest(
        'articles?filters[author][name][$notNull]=true&sort=author.name:desc&fields=slug&pagination[limit]=9&populate=author',
      ),
    ],
    kept: [...b.reads, rest('articles')],
  }));

test('editing an image invalidates only what contains it or filters on it', () =>
  expectAfter(() => strapi.service('plugin::upload.upload').updateFileInfo(a.image.id, { caption: 'found' }), {
    changed: [...a.reads, rest('articles?filters[cover][caption]=found')],
    kept: [...b.reads, rest('articles')],
  }));

test('a write in one locale keeps the others, unless a shared field changed', async () => {
  await republish(app, ARTICLE, a, { title: 'un', slug: a.slug }, 'fr');
  const [english, french] = [rest(`articles/${a.documentId}`), rest(`articles/${a.documentId}?locale=fr`)];
  await expectAfter(() => republish(app, ARTICLE, a, { title: 'deux' }, 'fr'), {
    changed: [french],
    kept: isRecent ? [english, rest('articles')] : [],
  });
  await expectAfter(() => republish(app, ARTICLE, a, { rating: 4 }, 'fr'), { changed: [french, english] });
});

test('a list that is filtered through a relation outlives what happens outside it', async () => {
  const inside = await story();
  const filtered = [
    rest(`articles?filters[author][name]=${inside.author.name}`),
    rest(`articles?filters[$or][0][author][name][$contains]=${inside.author.name}&filters[$or][1][slug]=none`),
  ];
  await expectAfter(() => republish(app, ARTICLE, b, { title: unique() }), {
    kept: [...filtered, rest('articles?filters[category][id][$null]=true')],
  });
  await expectAfter(() => publishArticle(app, { author: inside.author.documentId }), { changed: filtered });
  await expectAfter(() => articles.unpublish({ documentId: inside.documentId }), { changed: filtered });
});

test('a list that is filtered by a value outlives entries without it', async () => {
  const [rated, five] = [rest('articles?filters[rating][$gt]=0'), rest('articles?filters[rating]=5')];
  await expectAfter(() => publishArticle(app), { kept: [rated, five] });
  await expectAfter(() => publishArticle(app, { rating: 1 }), { changed: [rated], kept: [five] });
  await expectAfter(() => publishArticle(app, { rating: 5 }), { changed: [rated, five] });
});

test('a list that is sorted through a relation outlives a draft save', () =>
  expectAfter(() => articles.update({ documentId: b.documentId, data: { ...b.data, title: unique() } }), {
    kept: [rest('articles?sort=category.name')],
  }));

test('a response outlives a change to a column that it did not select', async () => {
  const { id } = await publish(app, TAG, { name: '!first' });
  await expectAfter(() => strapi.db.query(TAG).update({ where: { id }, data: { slug: unique() } }), {
    changed: [rest('tags?sort=id:desc')],
    kept: [rest('tags?sort=id:desc&fields=name')],
  });
});

test("a column's default counts as a new row's value", async () => {
  const knex = strapi.db.connection;
  // SQLite cannot alter a column.
  if (DATABASE === 'sqlite')
    await knex
      .raw('alter table notes drop column text')
      .then(() => knex.raw("alter table notes add column text varchar(255) default 'unsaid'"));
  else await knex.raw("alter table notes alter column text set default 'unsaid'");
  const count = () =>
    app.cache.fragment({ key: 'unsaid', withElements: true }, () =>
      strapi.db.query(NOTE).count({ where: { text: 'unsaid' } }),
    );
  expect(await count()).toBe(0);
  await knex('notes').insert({ document_id: unique() });
  expect(await count()).toBe(1);
});

test.each(['Resume', 'résumé', 'resume '])(
  'a slug written as %j reaches a filter that the collation may find equal',
  async (slug) => {
    const read = rest('tags?filters[slug][$eq]=resume');
    await warm(read);
    const { id } = await strapi.db.query(TAG).create({ data: { slug, documentId: unique(), publishedAt: new Date() } });
    expect((await read()).body.meta.pagination.total).toBe(
      await strapi.db.query(TAG).count({ where: { slug: 'resume' } }),
    );
    await strapi.db.query(TAG).delete({ where: { id } });
    expect((await read()).body.data).toEqual([]);
  },
);

test.each([
  ['a column that is named like a function', (knex) => knex('tags').select('name').whereRaw('count > 5')],
  ['a page without an order', (knex) => knex('tags').select('id').limit(2).offset(1)],
])('%s is not narrowed too far', async (name, read) => {
  const knex = strapi.db.connection;
  if (!(await knex.schema.hasColumn('tags', 'count')))
    await knex.schema.alterTable('tags', (table) => table.integer('count'));
  let runs = 0;
  const get = () => app.cache.fragment({ key: name, withElements: true }, () => ((runs += 1), read(knex)));
  await get();
  await get();
  await knex('tags').where({ slug: 'space' }).update({ count: name.length });
  expect([await get(), runs]).toEqual([await read(knex), 2]);
});

describe('past the limit of flags and dependencies', () => {
  const inSixBatches = (use) =>
    Promise.all([0, 1, 2, 3, 4, 5].map((batch) => use(Array.from({ length: 900 }, (_, n) => 1e6 + batch * 900 + n))));

  test('dependencies widen to their table', async () => {
    const key = unique();
    const read = () =>
      app.cache.fragment({ key, withElements: true }, async () => {
        await inSixBatches((ids) => app.strapi.db.connection('tags').whereIn('id', ids));
        return unique();
      });
    const first = await read();
    expect(await read()).toBe(first);
    await publish(app, TAG, { name: 'not among those ids' });
    expect(await read()).not.toBe(first);
  });

  test('flags cannot widen, so the fragment is not cached', async () => {
    const key = unique();
    const read = () =>
      app.cache.fragment({ key }, async () => {
        await inSixBatches((ids) => app.cache.flag(ids.map((id) => `f${id}`)));
        return unique();
      });
    expect(await read()).not.toBe(await read());
  });
});
