/** How precise the edge is, on a site of twelve pages with components, media and relations. */
import { isDeepStrictEqual } from 'node:util';

import { beforeAll, describe, expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, CATEGORY, TAG } from '../../support/app';
import { createAdmin } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique, uploadImage } from '../../support/content.mjs';

const POPULATE =
  'populate[author][populate]=avatar&populate[category]=true&populate[tags]=true&populate[cover]=true' +
  '&populate[seo][populate]=*&populate[blocks][on][blocks.teaser][populate]=*&populate[blocks][on][blocks.quote]=true' +
  '&populate[localizations][fields]=title';

const calls = [];
const purger = {
  name: 'own',
  header: { name: 'Own-Tags', separator: ',' },
  maxTags: 50,
  purge: async (request) => void calls.push(request),
};
const app = await bootApp({
  config: { responses: { enabled: true, include: [/custom/] }, edge: { purgers: [purger] } },
  routes: {
    '/custom/nested/:slug': ({ params: { slug } }) =>
      cache.fragment({ key: ['outer', slug], withElements: true }, () =>
        cache.fragment({ key: ['inner', slug], withElements: true }, () =>
          articles.findFirst({ status: 'published', filters: { slug }, populate: { seo: true } }),
        ),
      ),
    '/custom/flagged/:flag': ({ params }) => (cache.flag(params.flag), {}),
  },
});
const { strapi, cache, http } = app;
const articles = strapi.documents(ARTICLE);
const operations = strapi.plugin('cache-flag').service('operations');
const admin = await createAdmin(app);

const tagsOf = ({ headers }) => headers['own-tags'].split(',');
const drained = () => expect.poll(async () => (await operations.status()).purgers[0].pending).toBe(0);
const pageOf = ({ slug }) => `/api/articles?filters[slug][$eq]=${slug}&${POPULATE}`;
const times = async (count, make) => {
  const made = [];
  for (let index = 0; index < count; index += 1) made.push(await make(index));
  return made;
};

/** A response's own tag is purged when an edit may have overtaken it. That comes seconds later, and is not counted. */
const ownTags = new Set();
async function get(url) {
  const response = await http.get(url).expect(200);
  if (response.headers['x-cache'] === 'HIT') return response;
  const pair = [response, await http.get(`${url}${url.includes('?') ? '&' : '?'}twin`)].map(tagsOf);
  for (const tag of pair.flat()) if (!pair.every((tags) => tags.includes(tag))) ownTags.add(tag);
  return response;
}

/** What an edit does to the answers of these URLs. */
async function effectOf(urls, edit) {
  const before = await times(urls.length, (index) => get(urls[index]));
  await drained();
  calls.length = 0;
  await edit();
  await drained();
  const sent = [...new Set(calls.flatMap(({ tags }) => tags))].filter((tag) => !ownTags.has(tag));
  const flags = calls.flatMap((call) => call.flags);
  const after = await times(urls.length, (index) => get(urls[index]));

  const where = (matches) => urls.filter((_, index) => matches(before[index], after[index]));
  return {
    sent,
    flags,
    invalidated: where((_, now) => now.headers['x-cache'] !== 'HIT'),
    changed: where((old, now) => !isDeepStrictEqual(old.body, now.body)),
    purged: where((old) => tagsOf(old).some((tag) => sent.includes(tag))),
  };
}

let pages, authors, categories, tags, urls;
const contentOf = async (index) => ({
  author: authors[index % 4].documentId,
  category: categories[index % 3].documentId,
  tags: [tags[index % 6].documentId, tags[(index + 1) % 6].documentId],
  cover: (await uploadImage(app)).id,
  seo: { description: unique(), image: (await uploadImage(app)).id },
  blocks: [0, 1, 2].flatMap(() => [
    { __component: 'blocks.quote', text: unique() },
    {
      __component: 'blocks.teaser',
      category: categories[index % 3].documentId,
      links: [{ label: unique() }, { label: unique() }],
    },
  ]),
});

beforeAll(async () => {
  authors = await times(4, async () => publish(app, AUTHOR, { name: unique(), avatar: (await uploadImage(app)).id }));
  categories = await times(3, () => publish(app, CATEGORY, { name: unique() }));
  tags = await times(6, () => publish(app, TAG, { name: unique() }));
  pages = await times(12, async (index) => publishArticle(app, await contentOf(index)));
  urls = [...pages.map(pageOf), '/api/articles?fields=title&sort=title', '/api/homepage?populate=*', '/api/categories'];
});

const manager = ({ documentId }) => `/content-manager/collection-types/${ARTICLE}/${documentId}`;
/** As the admin panel does it, which sends every component back. */
async function formOf(page) {
  const populate = { seo: true, blocks: { on: { 'blocks.quote': true, 'blocks.teaser': { populate: 'links' } } } };
  const { seo, blocks } = await articles.findOne({ documentId: page.documentId, populate });
  return { title: unique(), seo: { ...seo, description: unique() }, blocks };
}

test('five edits purge hardly more than they invalidate, with few tags', async () => {
  const { cover } = await articles.findOne({ documentId: pages[2].documentId, populate: 'cover' });
  const edits = {
    'save a draft': async () =>
      admin.http
        .put(manager(pages[0]))
        .send(await formOf(pages[0]))
        .expect(200),
    'publish a page': async () =>
      admin.http
        .post(`${manager(pages[1])}/actions/publish`)
        .send(await formOf(pages[1]))
        .expect(200),
    'edit an image': () => strapi.service('plugin::upload.upload').updateFileInfo(cover.id, { caption: 'new' }),
    'publish an author': () => republish(app, AUTHOR, authors[0], { name: 'new' }),
    'rename a tag': () => strapi.documents(TAG).update({ documentId: tags[0].documentId, data: { name: 'new' } }),
  };
  const effects = await times(5, (index) => effectOf(urls, Object.values(edits)[index]));
  const onPages = (await times(12, (index) => get(urls[index])))
    .map((page) => tagsOf(page).length)
    .sort((a, b) => a - b);
  const counts = (key) => effects.map((effect) => effect[key].length);
  const total = (key) => counts(key).reduce((sum, count) => sum + count);
  const keys = ['changed', 'invalidated', 'purged', 'sent'];
  console.info(
    `${Object.keys(edits)}:`,
    keys.map((key) => `${key} ${counts(key)}`).join('; '),
    `; on pages ${onPages}`,
  );

  for (const { changed, purged } of effects) expect(purged).toEqual(expect.arrayContaining(changed));
  expect(counts('changed').map(Boolean)).toEqual([false, true, true, true, true]);
  expect(total('purged')).toBeLessThanOrEqual(1.25 * total('invalidated'));
  expect(effects[0].purged).toEqual([]);
  expect(onPages[6]).toBeLessThanOrEqual(30);
  expect(Math.max(...counts('sent'))).toBeLessThanOrEqual(50);
  expect(counts('sent').sort((a, b) => a - b)[2]).toBeLessThan(10);
});

test('a publish sends under ten tags, and one more for each entry at the end of a two-way relation', async () => {
  const page = await publishArticle(app, { ...(await contentOf(0)), category: null, tags: [] });
  const send = (data) =>
    effectOf([], () =>
      admin.http
        .post(`${manager(page)}/actions/publish`)
        .send(data)
        .expect(200),
    );
  const { sent } = await send(await formOf(page));
  expect(sent.length).toBeLessThan(10);
  expect((await send({ tags: [tags[0].id, tags[1].id] })).sent).toHaveLength(sent.length + 2);
});

test('a publish in a batch is as precise, and purgers still hear its flags', async () => {
  const { purged, flags } = await effectOf(urls, () => cache.batch(() => republish(app, ARTICLE, pages[3], {})));
  expect(purged).toEqual([urls[3], urls[12]]);
  expect(flags).toEqual(expect.arrayContaining([`entry:${pages[3].documentId}`, `element:${ARTICLE}`]));
});

test("a publish leaves other locales alone, and other categories' lists", async () => {
  await republish(app, ARTICLE, pages[4], { title: 'titre', slug: pages[4].slug }, 'fr');
  const reads = [
    `/api/articles/${pages[4].documentId}`,
    `/api/categories/${categories[1].documentId}?populate[articles][fields]=title`,
    `/api/articles/${pages[4].documentId}?locale=fr`,
    '/api/articles?locale=fr',
    `/api/categories/${categories[2].documentId}?populate[articles][fields]=title`,
  ];
  const { purged } = await effectOf(reads, () => articles.publish({ documentId: pages[4].documentId }));
  expect(purged).toEqual(reads.slice(0, 2));
});

test('saving a draft spares lists that are filtered by a relation, and a full list that had to be widened', async () => {
  const reads = [
    `/api/articles?filters[category][name]=${categories[0].name}&pagination[pageSize]=1&sort=id`,
    `/api/articles?filters[author][name]=${authors[1].name}`,
    `/api/articles?${POPULATE}`,
  ];
  const form = await formOf(pages[9]);
  expect((await effectOf(reads, () => admin.http.put(manager(pages[9])).send(form).expect(200))).purged).toEqual([]);
});

describe('a component that is changed in place purges its owner', () => {
  const seoOf = async ({ documentId }, status = 'published') =>
    (await articles.findOne({ documentId, status, populate: 'seo' })).seo;
  const edit = ({ id }) => strapi.db.query('shared.seo').update({ where: { id }, data: { description: unique() } });

  test('also through fragments that were cached before the response', async () => {
    const reads = [5, 6].map((index) => `/api/custom/nested/${pages[index].slug}`);
    for (const url of reads) await http.get(`${url}?first`);
    const seo = await seoOf(pages[5]);
    expect(await effectOf(reads, () => edit(seo))).toMatchObject({ changed: [reads[0]], purged: [reads[0]] });
  });

  test('also where a draft shares it, and is saved', async () => {
    const [own, shared] = [await seoOf(pages[7], 'draft'), await seoOf(pages[7])];
    await strapi.db
      .connection('articles_cmps')
      .where({ cmp_id: own.id, component_type: 'shared.seo' })
      .update({ cmp_id: shared.id });
    const save = () =>
      articles.update({ documentId: pages[7].documentId, data: { seo: { id: shared.id, description: 'shared' } } });
    expect(await effectOf(urls.slice(0, 12), save)).toMatchObject({ changed: [urls[7]], purged: [urls[7]] });
  });
});

test('an edit purges the responses with its dynamic flags, and so does a call', async () => {
  const { id } = await articles.findOne({ documentId: pages[8].documentId });
  const reads = [`entry:${pages[8].documentId}`, `entry:${id}`, `article:${id}`, `entry:${pages[9].documentId}`].map(
    (flag) => `/api/custom/flagged/${flag}`,
  );
  expect((await effectOf(reads, () => republish(app, ARTICLE, pages[8], {}))).purged).toEqual(reads.slice(0, 3));
  const called = await effectOf(reads, () => cache.invalidate([`entry:${id}`, `entry:${pages[9].documentId}`]));
  expect(called.purged).toEqual([reads[1], reads[3]]);
});

test('a write of many entries sends at most 50 tags, and leaves other types alone', async () => {
  const data = Array.from({ length: 60 }, () => ({ documentId: unique(), name: 'many', publishedAt: new Date() }));
  await strapi.db.query(TAG).createMany({ data });
  const reads = [`/api/tags/${data[59].documentId}`, '/api/categories'];
  const { sent, purged } = await effectOf(reads, () =>
    strapi.db.query(TAG).updateMany({ where: { name: 'many' }, data: { name: 'more' } }),
  );
  expect([sent.length <= 50, purged]).toEqual([true, [reads[0]]]);
});
