import { chmodSync, writeFileSync } from 'node:fs';

import supertest from 'supertest';
import { afterAll, expect, test } from 'vitest';

import { ARTICLE, bootApp } from '../support/app';
import { createToken } from '../support/callers.mjs';
import { publishArticle, republish } from '../support/content.mjs';
import { createGate } from '../support/gate.mjs';
import { snippetOf } from '../support/manual.mjs';
import { freePort, scratchFolder, start } from '../support/processes.mjs';

const port = await freePort();
const { folder, remove } = scratchFolder('varnish');
let server;
afterAll(() => server.stop('SIGTERM').then(remove));

const uncached = { arrived: 0, gate: undefined };
const app = await bootApp({
  routes: { '/uncached': async () => ((uncached.arrived += 1), await uncached.gate?.wait(), {}) },
  config: { responses: { enabled: true }, edge: { purgers: [{ type: 'varnish', url: `http://127.0.0.1:${port}` }] } },
  async beforeBoot({ env }) {
    chmodSync(folder, 0o755);
    writeFileSync(`${folder}/default.vcl`, snippetOf('edge.md', 'vcl 4.1', { 1337: env.PORT }));
    server = start('varnishd', [
      '-F',
      '-j',
      'none',
      '-n',
      `${folder}/work`,
      '-a',
      `127.0.0.1:${port}`,
      '-T',
      'none',
      '-f',
      `${folder}/default.vcl`,
      '-s',
      'malloc,16m',
    ]);
    await server.waitFor('Child starts');
  },
});
const varnish = supertest(`http://127.0.0.1:${port}`);
const operations = app.strapi.plugin('cache-flag').service('operations');

/** On a hit Varnish names two requests: this one, and the one that fetched. */
const isHit = async (request) => (await request).headers['x-varnish'].includes(' ');
const drained = () => expect.poll(async () => (await operations.status()).purgers[0].pending).toBe(0);

test('an edit purges its responses and keeps the others', async () => {
  const [a, b] = [await publishArticle(app), await publishArticle(app)];
  await drained();
  const get = ({ documentId }) => varnish.get(`/api/articles/${documentId}`);
  for (const article of [a, b]) expect([await isHit(get(article)), await isHit(get(article))]).toEqual([false, true]);

  await republish(app, ARTICLE, a, { title: 'through Varnish' });
  await drained();
  const { body, headers } = await get(a);
  expect([body.data.title, headers.xkey, await isHit(get(b))]).toEqual(['through Varnish', undefined, true]);

  await app.cache.invalidateAll();
  await drained();
  expect(await isHit(get(b))).toBe(false);
});

test('drafts, tokens, errors and other formats never come from Varnish', async () => {
  const { accessKey } = await createToken(app);
  await varnish.get('/api/tags');
  for (const request of [
    () => varnish.get('/api/articles?status=draft'),
    () => varnish.get('/api/tags').auth(accessKey, { type: 'bearer' }),
    () => varnish.get('/api/tags').set('Strapi-Response-Format', 'v4'),
    () => varnish.get('/api/articles/none'),
    () => varnish.get('/admin/init'),
  ]) {
    expect([await isHit(request()), await isHit(request())]).toEqual([false, false]);
  }
});

test('requests for an uncached URL reach Strapi together', async () => {
  await varnish.get('/api/uncached').expect(200);
  Object.assign(uncached, { arrived: 0, gate: createGate() });
  const answers = Promise.all(Array.from({ length: 8 }, () => varnish.get('/api/uncached').expect(200)));
  try {
    await expect.poll(() => uncached.arrived).toBe(8);
  } finally {
    uncached.gate.open();
    await answers;
  }
});

test('each origin gets its own CORS header', async () => {
  const origins = ['https://one.test', 'https://two.test'];
  for (const origin of [...origins, ...origins])
    expect((await varnish.get('/api/authors').set('Origin', origin)).headers['access-control-allow-origin']).toBe(
      origin,
    );
  expect(await isHit(varnish.get('/api/authors').set('Origin', origins[0]))).toBe(true);
});

test('the connection test passes', async () => expect(await operations.testPurgers()).toEqual([{ name: 'varnish' }]));
