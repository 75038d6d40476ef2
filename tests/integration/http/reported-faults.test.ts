/** Faults that users of other caches have reported, each as they met it. */
import path from 'node:path';

import { expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, CATEGORY, HOMEPAGE } from '../../support/app';
import { createAdmin, createToken } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique, uploadImage } from '../../support/content.mjs';
import { outcomeOf, warm } from '../../support/probes';

const published = (uid, filters) => strapi.documents(uid).findMany({ status: 'published', filters });
const app = await bootApp({
  config: {
    responses: { enabled: true, include: [/find-pages|\/pages\/slug|mixed/], exclude: [/authors/] },
    graphql: { enabled: true },
  },
  routes: {
    '/find-pages': () => published(ARTICLE),
    '/pages/slug/:slug': async (ctx) => (await published(ARTICLE, { slug: ctx.params.slug }))[0] ?? ctx.notFound(),
    '/mixed': async () => [await published(CATEGORY), await published(ARTICLE)],
  },
});
const { strapi, http } = app;
const [admin, token] = [await createAdmin(app), await createToken(app)];
const MANAGER = `/content-manager/collection-types/${ARTICLE}`;
const LIST = 'articles?pagination[pageSize]=100';

const get = (path) => (path.startsWith('{') ? http.post('/graphql').send({ query: path }) : http.get(`/api/${path}`));
const warmAll = (paths) => Promise.all(paths.map((path) => warm(() => get(path))));

/** Warms the paths, writes, and expects the text in the first answer of each. */
async function expectShown(paths, write) {
  const text = unique('shown');
  await warmAll(paths);
  await write(text);
  for (const path of paths) expect((await get(path)).text, path).toContain(text);
}

test('an edit in the Content Manager', async () => {
  const { documentId } = await publishArticle(app);
  await expectShown([LIST, `articles/${documentId}`], (title) =>
    admin.http.post(`${MANAGER}/${documentId}/actions/publish`).send({ title }).expect(200),
  );
});

test('bulk unpublish and bulk publish', async () => {
  const documentIds = [(await publishArticle(app)).documentId, (await publishArticle(app)).documentId];
  await warmAll([LIST, ...documentIds.map((id) => `articles/${id}`)]);
  for (const [action, status] of [
    ['bulkUnpublish', 404],
    ['bulkPublish', 200],
  ]) {
    await admin.http.post(`${MANAGER}/actions/${action}?locale=en`).send({ documentIds }).expect(200);
    for (const id of documentIds) {
      expect([(await get(LIST)).text.includes(id), (await get(`articles/${id}`)).status]).toEqual([
        status === 200,
        status,
      ]);
    }
    await warmAll([LIST]);
  }
});

test('clone and discard, read as drafts', async () => {
  const { documentId, title } = await publishArticle(app);
  const drafts = async () => (await get(`${LIST}&status=draft`)).body.data.map((entry) => entry.title);
  await drafts();
  await admin.http.post(`${MANAGER}/clone/${documentId}`).send({ title: 'a clone', slug: unique() }).expect(200);
  await admin.http.put(`${MANAGER}/${documentId}`).send({ title: 'to discard' }).expect(200);
  expect(await drafts()).toEqual(expect.arrayContaining(['a clone', 'to discard']));
  await admin.http.post(`${MANAGER}/${documentId}/actions/discard`).send({}).expect(200);
  expect(await drafts()).toContain(title);
});

// Releases need an Enterprise licence. They publish in one outer transaction, as the last case does.
test.each(
  Object.entries({
    'a timer': (article, title) =>
      new Promise((resolve) => setTimeout(() => resolve(republish(app, ARTICLE, article, { title })))),
    'a GraphQL mutation': ({ documentId }, title) =>
      token.http.post('/graphql').send({
        query: `mutation { updateArticle(documentId: "${documentId}", data: { title: "${title}" }) { title } }`,
      }),
    updateMany: ({ slug }, title) => strapi.db.query(ARTICLE).updateMany({ where: { slug }, data: { title } }),
    'an outer transaction': (article, title) =>
      strapi.db.transaction(() => republish(app, ARTICLE, article, { title })),
  }),
)('a write from %s', async (_, write) => {
  const article = await publishArticle(app);
  await expectShown(
    [LIST, `articles/${article.documentId}`, `{ article(documentId: "${article.documentId}") { title } }`],
    (title) => write(article, title),
  );
});

test('deleteMany by a field', async () => {
  const { documentId, slug } = await publishArticle(app);
  await warmAll([LIST, `articles/${documentId}`]);
  await strapi.db.query(ARTICLE).deleteMany({ where: { slug } });
  expect([(await get(LIST)).text.includes(slug), (await get(`articles/${documentId}`)).status]).toEqual([false, 404]);
});

test('a change of position alone', async () => {
  const [x, y] = [(await publishArticle(app)).documentId, (await publishArticle(app)).documentId];
  const page = await publishArticle(app, { related: [x, y] });
  const path = `articles/${page.documentId}?populate=related`;
  await warmAll([path]);
  await republish(app, ARTICLE, page, { related: { connect: [{ documentId: y, position: { before: x } }] } });
  expect((await get(path)).body.data.related.map(({ documentId }) => documentId)).toEqual([y, x]);
});

test('an author, whose own routes are not cached', async () => {
  const author = await strapi.documents(AUTHOR).findFirst();
  await expectShown(['articles?populate=author', 'homepage?populate[0]=authors'], (name) =>
    republish(app, AUTHOR, author, { name }),
  );
});

test('a category inside a dynamic zone', async () => {
  const category = await strapi.documents(CATEGORY).findFirst();
  await expectShown(['articles?populate[blocks][on][blocks.teaser][populate]=category'], (name) =>
    republish(app, CATEGORY, category, { name }),
  );
});

test('an avatar that is edited, replaced and deleted', async () => {
  const { id } = await uploadImage(app);
  const author = await publish(app, AUTHOR, { name: 'pictured', avatar: id });
  const path = `articles?filters[slug]=${(await publishArticle(app, { author: author.documentId })).slug}&populate[author][populate]=avatar`;
  const upload = (info) => token.http.post(`/api/upload?id=${id}`).field('fileInfo', JSON.stringify(info));

  await expectShown([path], (alternativeText) => upload({ alternativeText }).expect(200));
  await expectShown([path], (name) => upload({ name }).attach('files', image()).expect(200));
  await warmAll([path]);
  await token.http.delete(`/api/upload/files/${id}`).expect(200);
  expect((await get(path)).body.data[0].author.avatar).toBeNull();
});

const image = () => path.join(app.folder, 'favicon.png');

test('routes whose URL says nothing of the type', async () => {
  const page = await publishArticle(app);
  await expectShown(['find-pages', `pages/slug/${page.slug}`, 'mixed'], (title) =>
    republish(app, ARTICLE, page, { title }),
  );
  await republish(app, ARTICLE, page, { slug: unique() });
  await get(`pages/slug/${page.slug}`).expect(404);
});

test('a purge from the admin panel reaches details, filters and single types', async () => {
  const { documentId, slug } = await publishArticle(app);
  const paths = [`articles/${documentId}`, `articles?filters[slug][$eq]=${slug}`, 'homepage', 'tags'];
  await warmAll(paths);
  for (const source of [ARTICLE, HOMEPAGE])
    await admin.http.post('/cache-flag/invalidate').send({ source }).expect(200);
  expect((await Promise.all(paths.map(get))).map(outcomeOf)).toEqual(['MISS', 'MISS', 'MISS', 'HIT']);
});
