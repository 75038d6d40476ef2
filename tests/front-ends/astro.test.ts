/** The manual's Astro files and the pages in astro-site/, on a real build with the Node adapter. */
import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import supertest from 'supertest';
import { afterAll, beforeAll, expect, test } from 'vitest';

import { installSite } from '../../scripts/install-site.mjs';
import { ARTICLE, bootApp } from '../support/app';
import { ROOT } from '../support/app-folder.mjs';
import { publishArticle, republish } from '../support/content.mjs';
import { createGate } from '../support/gate.mjs';
import { snippetOf } from '../support/manual.mjs';
import { freePort, run, scratchFolder, start, until } from '../support/processes.mjs';
import { deliveryOf, SECRET, startRelay } from './relay';

const port = await freePort();
const site = supertest(`http://127.0.0.1:${port}`);
const relay = await startRelay(`http://127.0.0.1:${port}/api/revalidate`);
const { folder, remove } = scratchFolder('astro');
const gate = createGate();
const app = await bootApp({
  config: { responses: { enabled: true, include: [/custom/] }, edge: { purgers: [relay.purger] } },
  routes: {
    '/uncached': () => ({}),
    '/custom/short': () => (app.cache.response({ for: 100 }), {}),
    '/custom/gate': () => gate.wait().then(() => ({})),
  },
});
const { delivered, edit } = deliveryOf(app);
let server;

/** Astro needs Node 22 or later. Under an older one, conda-forge's Node 24 goes first on PATH. */
async function useNewerNode() {
  if (Number.parseInt(process.versions.node) >= 22) return;
  const home = path.join(ROOT, '.tmp/node24');
  if (!existsSync(home)) await run('micromamba', ['create', '-y', '-q', '-p', home, '-c', 'conda-forge', 'nodejs=24']);
  process.env.PATH = path.join(home, 'bin') + path.delimiter + process.env.PATH;
}

beforeAll(async () => {
  cpSync(path.join(import.meta.dirname, 'astro-site'), folder, { recursive: true });
  for (const file of ['astro.config.js', 'src/pages/articles/[id].astro', 'src/pages/api/revalidate.js']) {
    mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
    writeFileSync(path.join(folder, file), snippetOf('front-ends.md', `// ${file}`));
  }
  await useNewerNode();
  await installSite(folder);
  const env = { STRAPI_URL: app.origin, WEBHOOK_SECRET: SECRET, HOST: '127.0.0.1', PORT: `${port}` };
  const options = {
    cwd: folder,
    env: { ...process.env, ...env, ASTRO_TELEMETRY_DISABLED: '1', NODE_ENV: 'production' },
  };
  await run(path.join(folder, 'node_modules/.bin/astro'), ['build'], options);
  server = start('node', ['dist/server/entry.mjs'], options);
  await until('the site', () => site.get('/several').expect(200));
  await delivered();
});
afterAll(async () => {
  await server?.stop();
  remove();
});

async function visit(url) {
  const { headers, text } = await site.get(url).expect(200);
  return { isHit: headers['x-astro-cache'] === 'HIT', text };
}
const several = (...steps) => `/several?${new URLSearchParams(steps.map((step) => ['step', step]))}`;

test('after a publish, the page that shows the entry is rendered again, and another page is not', async () => {
  const entries = await edit(async () => [await publishArticle(app), await publishArticle(app)]);
  const [edited, other] = entries.map(({ documentId }) => `/articles/${documentId}`);
  for (const url of [edited, other])
    expect([(await visit(url)).isHit, (await visit(url)).isHit]).toEqual([false, true]);

  await edit(() => republish(app, ARTICLE, entries[0], { title: 'Edited' }));
  expect(await visit(edited)).toEqual({ isHit: false, text: expect.stringContaining('Edited') });
  expect((await visit(other)).isHit).toBe(true);
  await edit(() => app.cache.invalidateAll());
  expect((await visit(other)).isHit).toBe(false);
});

test('a page is kept for the shortest lifetime of its fetches, in either order', async () => {
  for (const steps of [
    ['/api/custom/short', '/api/tags'],
    ['/api/tags', '/api/custom/short'],
    ['/api/custom/short', '{"maxAge":3600}'],
    ['{"maxAge":50}', '/api/tags'],
  ])
    expect((await visit(several(...steps))).text).toMatch(/maxAge \d\d\./);
});

test("a page's own `swr` is kept, but ends when one of its answers expires", async () => {
  const swr = '{"maxAge":60,"swr":3600}';
  expect((await visit(several(swr, '/api/tags'))).text).toContain('maxAge 60. swr 3600.');
  expect((await visit(several(swr, '/api/custom/short'))).text).toMatch(/maxAge 60\. swr [1-3]?\d\./);
});

test.each([
  [true, '/api/authors'],
  [false, '/api/uncached'],
  [false, '/api/articles?status=draft'],
  [false, 'optOut'],
  [false, '/api/authors', 'false'],
])('a page is kept: %s, after %s', async (isKept, ...steps) => {
  for (const last of ['/api/tags', '{"maxAge":600}']) {
    await visit(several(...steps, last));
    expect((await visit(several(...steps, last))).isHit).toBe(isKept);
  }
});

test('a render that is open across the first webhook is replaced after its repeat', async () => {
  const entry = await edit(() => publishArticle(app, { title: 'Before' }));
  const url = several(`/api/articles/${entry.documentId}`, '/api/custom/gate');
  const [rendering, repeat] = [visit(url), relay.holdRepeats()];
  await gate.reached;
  await republish(app, ARTICLE, entry, { title: 'After' });
  await repeat.reached;
  gate.open();
  await rendering;
  expect((await visit(url)).text).toContain('Before');
  await edit(repeat.open);
  expect((await visit(url)).text).toContain('After');
});

test('a webhook without the signature is refused', async () => {
  const { status } = await site.post('/api/revalidate').send({ type: 'cache-flag.purge', data: { tags: [] } });
  expect(status).toBe(401);
});
