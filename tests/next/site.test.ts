/** The example's site and the pages in app/, on a real `next build` and `next start`, before a real Strapi. */
import { cpSync, readFileSync } from 'node:fs';
import path from 'node:path';

import supertest from 'supertest';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';

import { installSite } from '../../scripts/install-site.mjs';
import { ARTICLE, bootApp, TAG } from '../support/app';
import { ROOT } from '../support/app-folder.mjs';
import { createToken } from '../support/callers.mjs';
import { WEBHOOK_SECRET } from '../support/cdn.mjs';
import { publish, publishArticle, republish, unique } from '../support/content.mjs';
import { snippetOf } from '../support/manual.mjs';
import { freePort, run, scratchFolder, start, until } from '../support/processes.mjs';

const ODD_ONE = 'api::misc.odd-one';
const DUE_IN_SECONDS = 3600;
const port = await freePort();
const origin = `http://127.0.0.1:${port}`;
const { folder, remove } = scratchFolder('next');
let count = 0;

const app = await bootApp({
  config: {
    // Or the start would purge everything, while the site is not there yet.
    release: 'one',
    responses: { enabled: true, include: [/custom/] },
    graphql: { enabled: true },
    edge: { purgers: [{ type: 'webhook', url: `${origin}/api/revalidate`, secret: WEBHOOK_SECRET }] },
  },
  routes: {
    '/uncached': () => ({ count: (count += 1) }),
    '/custom/due': () =>
      app.strapi.documents(ARTICLE).findMany({ status: 'published', filters: { startsAt: { $lte: new Date() } } }),
    '/custom/flags/:name/:count'({ params }) {
      app.cache.flag(Array.from({ length: Number(params.count) }, (_, index) => `${params.name}-${index}`));
      return { value: unique() };
    },
  },
});
const { strapi, cache } = app;
const operations = strapi.plugin('cache-flag').service('operations');
const site = supertest(origin);
let server, buildOutput;

beforeAll(async () => {
  const filter = (file) => !['node_modules', '.next'].includes(path.basename(file));
  cpSync(path.join(ROOT, 'example/site'), folder, { recursive: true, filter });
  cpSync(path.join(ROOT, 'tests/next/app'), path.join(folder, 'app'), { recursive: true });
  await installSite(folder);

  await publishArticle(app, { startsAt: new Date(Date.now() + DUE_IN_SECONDS * 1000) });
  const token = await createToken(app);
  const env = { STRAPI_URL: app.origin, STRAPI_TOKEN: token.accessKey, WEBHOOK_SECRET, NEXT_TELEMETRY_DISABLED: '1' };
  const options = { cwd: folder, env: { ...process.env, ...env, NODE_ENV: 'production' } };
  const next = path.join(folder, 'node_modules/next/dist/bin/next');
  buildOutput = await run(process.execPath, [next, 'build'], options);
  server = start(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', `${port}`], options);
  await until('the site', () => site.get('/').expect(200));

  await operations.retryPurges();
  await until('the first purges', async () => (await operations.status()).purgers[0].pending === 0, 300_000);
});
afterAll(async () => {
  await server?.stop();
  remove();
});

const delivered = () =>
  expect.poll(async () => (await operations.status()).purgers[0]).toMatchObject({ pending: 0, failures: [] });
const textOf = async (url) => (await site.get(url).expect(200)).text;
const renderedAt = async (url) => /<time>(.*?)<\/time>/.exec(await textOf(url))[1];
/** What Next.js wrote down for a page when it built it. */
const built = (file) => JSON.parse(readFileSync(path.join(folder, '.next', file), 'utf8'));
const lifetimeOf = (url) => built('prerender-manifest.json').routes[url].initialRevalidateSeconds;
const tagsOf = (url) => built(`server/app${url}.meta`).headers['x-next-cache-tags'].split(',');

/** An edit, up to the point at which the site has been told. No polling follows: the next visitor must see it. */
async function edit(action) {
  const result = await action();
  await delivered();
  return result;
}

beforeEach(delivered);

test("the manual's two files are the example's", () => {
  for (const file of ['lib/strapi.js', 'app/api/revalidate/route.js'])
    expect(snippetOf('nextjs.md', `// ${file}`)).toBe(`// ${file}\n${readFileSync(path.join(folder, file), 'utf8')}`);
});

describe('publishing', () => {
  test('changes the page and its list, and no other page is rendered again', async () => {
    const comet = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'comet' } });
    const tides = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'tides' } });
    const other = `/entry/${tides.documentId}`;
    await textOf(other);
    for (const title of ['First edit', 'Second edit']) {
      const before = await renderedAt(other);
      await edit(() => republish(app, ARTICLE, comet, { title }));
      for (const url of ['/articles/comet', '/']) expect(await textOf(url)).toContain(title);
      expect(await renderedAt(other)).toBe(before);
    }
  });

  test('leaves the page of another slug alone', async () => {
    const comet = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'comet' } });
    const before = await renderedAt('/articles/aurora');
    await edit(() => republish(app, ARTICLE, comet, { title: 'Third edit' }));
    expect(await renderedAt('/articles/aurora')).toBe(before);
  });

  test('turns a missing slug into a page, and unpublishing turns it back', async () => {
    await site.get('/articles/later').expect(404);
    const { documentId } = await edit(() => publishArticle(app, { slug: 'later', title: 'Now here' }));
    for (const url of ['/articles/later', '/']) expect(await textOf(url)).toContain('Now here');

    await edit(() => strapi.documents(ARTICLE).unpublish({ documentId }));
    await site.get('/articles/later').expect(404);
    expect(await textOf('/')).not.toContain('Now here');
  });

  test("turns Strapi's 404 into a page", async () => {
    const { documentId } = await edit(() => strapi.documents(ARTICLE).create({ data: { title: 'Was a 404' } }));
    await site.get(`/entry/${documentId}`).expect(404);
    await edit(() => strapi.documents(ARTICLE).publish({ documentId }));
    expect(await textOf(`/entry/${documentId}`)).toContain('Was a 404');
  });

  test('changes a page that is made by GraphQL', async () => {
    await textOf('/tags');
    await edit(() => publish(app, TAG, { name: 'By GraphQL' }));
    expect(await textOf('/tags')).toContain('By GraphQL');
  });

  test("changes a token's page, which an anonymous client does not get", async () => {
    await textOf('/private');
    await edit(() => publish(app, ODD_ONE, { colour: 'red' }));
    expect(await textOf('/private')).toContain('red anonymous 403');
  });
});

describe('is kept under tags of its own:', () => {
  test.each([
    ['a REST answer', '/articles/comet'],
    ['a 404', '/entry/none'],
    ['a GraphQL answer', '/tags'],
  ])('%s', (_, url) => expect(lifetimeOf(url)).toBeGreaterThan(3600));
});

test('the first visitor after content has come due sees it', async () => {
  const sent = async () => (await operations.status()).purgers[0].sent;
  const startsAt = new Date(Date.now() + 20_000);
  await edit(() => publishArticle(app, { title: 'On time', startsAt }));
  expect(await textOf('/due')).not.toContain('On time');

  await until('the last moment before', () => Date.now() > startsAt - 1000);
  const before = await sent();
  await expect.poll(sent).toBeGreaterThan(before);
  expect(await textOf('/due')).toContain('On time');
});

test('a page is not kept past the time at which content comes due, even with no webhook', () => {
  expect(lifetimeOf('/due')).toBeLessThanOrEqual(DUE_IN_SECONDS / 2);
  expect(lifetimeOf('/due')).toBeGreaterThan(1);
});

describe('an answer that may not be kept', () => {
  const countOf = async (url) => Number(/count (\d+)\./.exec(await textOf(url))[1]);

  test('is built, and fetched again with no webhook', async () => {
    expect(lifetimeOf('/draft')).toBe(1);
    const first = await countOf('/draft');
    await expect.poll(() => countOf('/draft')).toBeGreaterThan(first);
  });

  test('shows a draft that has just been saved', async () => {
    await textOf('/draft');
    await edit(() => strapi.documents(ARTICLE).create({ data: { title: 'Only a draft' } }));
    expect(await textOf('/draft')).toContain('Only a draft');
  });

  test('is fetched for each visitor with `cache: false`', async () => {
    expect(await countOf('/live')).toBeLessThan(await countOf('/live'));
  });
});

describe('a page with several fetches', () => {
  test('stays within 128 tags, and still follows each', async () => {
    expect([tagsOf('/many').length <= 128, lifetimeOf('/many') > 3600]).toEqual([true, true]);
    const before = await textOf('/many');
    await edit(() => cache.invalidate('g-39'));
    expect(await textOf('/many')).not.toBe(before);
  });

  test('is not kept if they are more than it was set up for, and the build says so', () => {
    expect(lifetimeOf('/crowded')).toBe(1);
    expect(buildOutput).toContain('Raise `fetchesPerPage`');
  });
});

test('a webhook without the signature revalidates nothing', async () => {
  const before = await renderedAt('/articles/tides');
  const body = { type: 'cache-flag.purge', data: { tags: tagsOf('/articles/tides') } };
  await site.post('/api/revalidate').send(body).expect(401);
  expect(await renderedAt('/articles/tides')).toBe(before);
});

test.each([
  ['url', '`url` must be the http'],
  ['token', /^(?!.*hunter2).*`token` or one of/s],
  ['fetchesPerPage', '`fetchesPerPage` must be a whole number'],
  ['path', '`path` must begin with a slash'],
  ['secret', '`secret` must be the secret of the webhook'],
  ['rest', 'Strapi answered /api/tags with HTTP 400: Invalid key nothing'],
  ['graphql', 'Cannot query field "nothing"'],
])('a bad %s gets an error that names it', async (mistake, message) => {
  expect((await site.post('/errors').query({ mistake })).text).toMatch(message);
});
