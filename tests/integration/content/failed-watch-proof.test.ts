import { createRequire } from 'node:module';

import { expect, test } from 'vitest';

import { ARTICLE, bootApp } from '../../support/app';
import { publishArticle } from '../../support/content.mjs';
import { invalidatedBy, outcomeOf } from '../../support/probes';

const { createMemoryStore } = createRequire(import.meta.url)('../../../dist/server/stores/memory.js');
const app = await bootApp({
  config: {
    store: async () => createMemoryStore({ maxSize: 1_000_000 }),
    sources: { [ARTICLE]: 'news' },
    responses: { enabled: true },
  },
  // Stands in for a knex whose statements no longer pass through the wrapped method.
  register: (strapi) => delete Object.getPrototypeOf(strapi.db.connection.client).query,
});
const { strapi, cache, http, logs } = app;

test('where SQL cannot be watched, the plugin says so and caches nothing that depends on it', async () => {
  expect(logs.filter((line) => /error.*A hook does not work.*: knex /.test(line))).toHaveLength(1);
  expect(outcomeOf(await http.get('/api/tags').expect(200))).toBe('database-unwatched');
  const call = (value) => cache.fragment({ key: 'a', withElements: true }, () => value);
  expect([await call(1), await call(2)]).toEqual([1, 2]);
});

test("lifecycles still invalidate flags, here on an app's own store", async () => {
  const { documentId } = await publishArticle(app);
  const flags = ['news', `entry:${documentId}`];
  const articles = strapi.documents(ARTICLE);
  expect(await invalidatedBy(cache, flags, () => articles.update({ documentId, data: { title: 'draft' } }))).toEqual(
    [],
  );
  expect(await invalidatedBy(cache, [...flags, 'entry:other'], () => articles.publish({ documentId }))).toEqual(flags);
  expect(
    await invalidatedBy(cache, flags, () => strapi.db.query(ARTICLE).deleteMany({ where: { documentId } })),
  ).toEqual(flags);
});
