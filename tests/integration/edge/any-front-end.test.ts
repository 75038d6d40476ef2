/** The manual's recipe for any cache with tags, on the package's framework-free `core` export. */
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { runInThisContext } from 'node:vm';

import { afterAll, expect, test } from 'vitest';

import * as core from '../../../packages/next/src/core';
import { parseConfig } from '../../../server/src/config';
import { createPurger } from '../../../server/src/edge/cdn/purgers';
import { ARTICLE, bootApp } from '../../support/app';
import { publishArticle, republish } from '../../support/content.mjs';
import { snippetOf } from '../../support/manual.mjs';
import { freePort } from '../../support/processes.mjs';

const secret = `whsec_${'A'.repeat(43)}`;
const kept = new Map();
const store = {
  get: (key) => kept.get(key)?.value,
  set: (key, value, { tags }) => kept.set(key, { value, tags }),
  dropByTags: (purged) => kept.forEach(({ tags }, key) => tags.some((tag) => purged.includes(tag)) && kept.delete(key)),
};
const recipe = snippetOf('front-ends.md', "'cache-flag-next/core'", { 'process.env.WEBHOOK_SECRET': 'secret' });
const site = runInThisContext(
  `({ cachingOf, createPurgeHandler }, store, secret) => { ${recipe.replace(/^import .*|^export /gm, '')} return { fromStrapi, onWebhook }; }`,
)(core, store, secret);

const server = createServer(async (req, res) => {
  const request = new Request(url, { method: 'POST', headers: req.headers, body: await buffer(req) });
  res.writeHead((await site.onWebhook(request)).status).end();
});
const port = await freePort();
const url = `http://127.0.0.1:${port}`;
await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
afterAll(() => (server.closeAllConnections(), void server.close()));

const app = await bootApp({
  config: { responses: { enabled: true }, edge: { purgers: [{ type: 'webhook', url, secret, tagsPerSecond: 1000 }] } },
});
const { status } = app.strapi.plugin('cache-flag').service('operations');
const delivered = () =>
  expect.poll(async () => (await status()).purgers[0]).toMatchObject({ pending: 0, failures: [] });

test('a publish drops what shows the entry and nothing else, and a draft is never kept', async () => {
  const entries = [await publishArticle(app), await publishArticle(app)];
  const [edited, other] = entries.map(({ documentId }) => `${app.origin}/api/articles/${documentId}`);
  await delivered();
  for (const each of [edited, other, `${other}?status=draft`]) await site.fromStrapi(each);
  expect([...kept.keys()]).toEqual([edited, other]);

  await republish(app, ARTICLE, entries[0], { title: 'Edited' });
  await delivered();
  expect([...kept.keys()]).toEqual([other]);
  expect((await site.fromStrapi(edited)).data.title).toBe('Edited');
});

test.each(
  [32, 33, 34, 35].flatMap((length) => ['', '=', '=='].map((padding) => `whsec_${'z'.repeat(length)}${padding}`)),
)('both sides take the secret %s', async (secret) => {
  let request;
  const settings = parseConfig({ edge: { purgers: [{ type: 'webhook', url, secret, proxy: true }] } }).edge.purgers[0];
  const capture = async (_, init) => ((request = new Request(url, init)), new Response());
  await createPurger(settings, capture).purge({ id: 'one', tags: ['a'], flags: ['news'], all: false });
  await expect(core.verifyWebhook(request.clone(), { secret: `whsec_${'y'.repeat(32)}` })).rejects.toMatchObject({
    status: 401,
  });
  expect(await core.verifyWebhook(request, { secret })).toEqual({
    tags: ['a', core.ANY_CHANGE],
    flags: ['news'],
    all: false,
  });
});
