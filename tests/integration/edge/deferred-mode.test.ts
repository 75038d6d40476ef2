import { afterAll, expect, test } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { withdraw } from '../../support/callers.mjs';
import { startCdn } from '../../support/cdn.mjs';
import { publishArticle, republish } from '../../support/content.mjs';
import { invalidatedBy, outcomeOf, warm } from '../../support/probes';

const cdn = await startCdn();
afterAll(cdn.stop);
const app = await bootApp({
  config: {
    responses: { enabled: true },
    edge: {
      purgers: [cdn.purgers.fastly],
      deferred: { enabled: true, schedule: '0 0 1 1 *' },
      warming: { urls: async () => ['/api/tags'] },
    },
  },
});
const { strapi, cache, http } = app;
const operations = strapi.plugin('cache-flag').service('operations');

async function warmArticle() {
  const article = await publishArticle(app);
  await operations.refresh({ expired: true });
  const get = () => http.get(`/api/articles/${article.documentId}`);
  const tags = (await warm(get)).headers['surrogate-key'].split(' ');
  const before = cdn.purged('fastly').length;
  return {
    article,
    get,
    isPurged: () =>
      cdn
        .purged('fastly')
        .slice(before)
        .some((tag) => tags.includes(tag)),
  };
}

test('an edit only marks a response, until the scheduled refresh purges and refills it', async () => {
  const [other, edited] = [await warmArticle(), await warmArticle()];
  const flag = `entry:${edited.article.documentId}`;
  expect(await invalidatedBy(cache, [flag], () => republish(app, ARTICLE, edited.article, { title: 'later' }))).toEqual(
    [flag],
  );
  expect((await edited.get()).body.data.title).toBe(edited.article.title);
  expect(await operations.status()).toMatchObject({ hasExpired: true, purgers: [{ pending: 0 }] });
  expect(edited.isPurged()).toBe(false);

  const { job } = strapi.cron.jobs.find(({ name }) => name === 'cacheFlagRefreshExpired');
  await (job.invoke ?? job.trigger).call(job);
  await expect.poll(async () => (await operations.status()).jobs[0]).toMatchObject({ state: 'done', warmed: 1 });
  const refreshed = await edited.get();
  expect([outcomeOf(refreshed), refreshed.body.data.title, edited.isPurged()]).toEqual(['HIT', 'later', true]);
  expect([outcomeOf(await other.get()), other.isPurged(), (await operations.status()).hasExpired]).toEqual([
    'HIT',
    false,
    false,
  ]);
});

test('a manual invalidation and a permission change are not deferred', async () => {
  const { article, get, isPurged } = await warmArticle();
  await cache.invalidateElement(ARTICLE, article);
  expect(outcomeOf(await get())).toBe('MISS');
  await expect.poll(isPurged).toBe(true);

  await warm(() => http.get('/api/tags'));
  await withdraw(app, 'public', `${TAG}.find`);
  await http.get('/api/tags').expect(403);
});

test('reads format version 1 of the outbox, and leaves a later one alone', async () => {
  const { isPurged } = await warmArticle();
  const outbox = () => strapi.db.connection('cache_flag_outbox');
  await outbox().insert([
    { kind: 'deferred', version: 1, data: '{"kind":"deferred","tags":["db|articles|unknown"]}' },
    {
      kind: 'failure',
      version: 1,
      data: '{"kind":"failure","purger":"fastly","tags":["news"],"error":"HTTP 500","at":5}',
    },
    { kind: 'failure', version: 2, data: '{}' },
  ]);
  await outbox().insert({
    kind: 'instance',
    version: 1,
    data: '{"kind":"instance","beat":7,"stopped":true,"pending":[["fastly",["a","b"]]]}',
  });

  expect((await operations.status()).purgers[0].failures).toEqual([{ at: 5, error: 'HTTP 500', tags: 1 }]);
  await operations.refresh({ expired: true });
  expect(isPurged()).toBe(true);
  expect(await operations.retryPurges()).toBe(1);
  await expect
    .poll(() => outbox().whereNot({ kind: 'upgrade' }).select('kind', 'version'))
    .toEqual([{ kind: 'failure', version: 2 }]);
});

test('a function gives the URLs to warm', async () => {
  expect(await operations.warm()).toMatchObject({ state: 'done', warmed: 0, skipped: 1 });
});
