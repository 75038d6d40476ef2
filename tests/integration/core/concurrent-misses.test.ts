/** What eight clients fill at once rests on exactly what one client's would. */
import { createRequire } from 'node:module';

import { expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, TAG } from '../../support/app';
import { publish, publishArticle, republish } from '../../support/content.mjs';
import { inParallel } from '../../support/parallel.mjs';
import { outcomeOf } from '../../support/probes';

const app = await bootApp({
  config: { responses: { enabled: true, include: ['custom'] }, graphql: { enabled: true } },
  routes: {
    '/custom/plain/:id': ({ params }) => ({ echo: params.id }),
    '/custom/article/:id': ({ params }) => read(params.id),
    '/custom/transaction/:id': ({ params }) => strapi.db.transaction(() => read(params.id)),
    '/custom/fragments/:id': ({ params }) =>
      Promise.all([
        cache.fragment({ key: params.id, withElements: true }, () => read(params.id)),
        cache.fragment({ key: 'tags', scope: 'global', withElements: true }, () => strapi.documents(TAG).count()),
      ]),
    '/uncached/:id': () => strapi.documents(AUTHOR).findMany({ populate: '*' }),
  },
});
const { strapi, http, cache } = app;
const { store } = createRequire(import.meta.url)('../../../dist/server/runtime.js').runtimeOf(strapi);
const read = (documentId) => strapi.documents(ARTICLE).findOne({ documentId, status: 'published', populate: '*' });

const ids = [];
for (let count = 0; count < 12; count += 1) {
  const tag = await publish(app, TAG, { name: `tag ${count}` });
  ids.push((await publishArticle(app, { title: `${count}`, tags: [tag.documentId] })).documentId);
}
const graphql = (id) => `/graphql?query={article(documentId:"${id}"){title,tags{name}}}`;
const customPaths = (id) => ['plain', 'article', 'transaction', 'fragments'].map((kind) => `/api/custom/${kind}/${id}`);
const paths = ids.flatMap((id) => [
  `/api/articles/${id}?populate=*`,
  `/api/uncached/${id}`,
  graphql(id),
  ...customPaths(id),
]);
const get = (path) => http.get(path).set('Apollo-Require-Preflight', 'true').expect(200);

async function tagsAfterFilling(clients) {
  await cache.invalidateAll();
  await inParallel(clients, paths, get);
  return Object.fromEntries([...store.list()].map(([, { about, tags }]) => [about.label, tags.toSorted()]));
}

test.each([
  ['as it comes', () => undefined],
  ['with a document middleware', () => strapi.documents.use(async (_, next) => await next())],
])('in an app %s', async (_, change) => {
  change();
  const alone = await tagsAfterFilling(1);
  expect(await tagsAfterFilling(8)).toEqual(alone);

  await republish(app, ARTICLE, { documentId: ids[0] }, { title: 'edited' });
  const answers = [];
  for (const path of paths.filter((each) => !each.includes('uncached'))) answers.push([path, await get(path)]);
  for (const [path, answer] of answers) {
    const showsIt = path.includes(ids[0]) && !path.includes('plain');
    expect([outcomeOf(answer), answer.text.includes('edited')], path).toEqual([showsIt ? 'MISS' : 'HIT', showsIt]);
  }
});
