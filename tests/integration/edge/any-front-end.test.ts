/** The manual's recipe for any cache with tags, on the package's framework-free `core` export. */
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { runInThisContext } from 'node:vm';

import { afterAll, expect, test } from 'vitest';

import * as core from '../../../packages/next/src/core';
import { parseConfig } from '../../../server/src/config';
import { createPurger } from '../../../server/src/edge/cdn/purgers';
import { ARTICLE, bootApp } from '../../support/app';
import { createToken, createUser, grant } from '../../support/callers.mjs';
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
  config: {
    responses: { enabled: true, users: true, include: [/custom/], duration: '30 days' },
    edge: { purgers: [{ type: 'webhook', url, secret, tagsPerSecond: 1000 }] },
  },
  routes: { '/custom/cart': (ctx) => ({ cart: ctx.cookies.get('cart') }) },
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

test('an answer for one visitor is kept only by a cache that asks for those', async () => {
  await grant(app, 'authenticated', `${ARTICLE}.find`);
  const [{ jwt }, { accessKey }] = [await createUser(app), await createToken(app)];
  async function isKept(path, headers, options) {
    const answers = [];
    // A miss, a hit and a replay.
    for (let n = 0; n < 3; n += 1) answers.push(await fetch(app.origin + path, { headers }));
    expect(answers.at(-1).headers.get('X-Cache')).toBe('HIT');
    return [...new Set(answers.map((answer) => core.cachingOf(answer, options) !== undefined))];
  }

  for (const personal of [
    ['/api/articles', { Authorization: `Bearer ${jwt}` }],
    ['/api/custom/cart', { Cookie: 'cart=1' }],
  ])
    expect([await isKept(...personal), await isKept(...personal, { allowsPersonal: true })]).toEqual([[false], [true]]);
  for (const shared of [
    ['/api/articles', { Authorization: `Bearer ${accessKey}` }],
    ['/api/articles', { Cookie: 'unread=1' }],
    ['/api/custom/cart', {}],
  ])
    expect(await isKept(...shared)).toEqual([true]);
});

test('an answer is kept for a day at most, in case its webhook is lost', async () => {
  const { maxAge, expiresAt } = core.cachingOf(await fetch(`${app.origin}/api/tags`));
  expect(maxAge).toBe(86_400);
  expect(expiresAt).toBeLessThanOrEqual(Date.now() + 86_400_000);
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
