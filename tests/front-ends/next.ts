/** The example's site and the pages in next-app/, on a real `next build` and `next start`, before a real Strapi. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import supertest from 'supertest';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';

import { installSite } from '../../scripts/install-site.mjs';
import { ARTICLE, bootApp, TAG } from '../support/app';
import { ROOT } from '../support/app-folder.mjs';
import { createToken } from '../support/callers.mjs';
import { publish, publishArticle, republish, unique } from '../support/content.mjs';
import { createGate } from '../support/gate.mjs';
import { snippetOf } from '../support/manual.mjs';
import { freePort, run, scratchFolder, start, until } from '../support/processes.mjs';
import { deliveryOf, SECRET, startRelay } from './relay';

const ODD_ONE = 'api::misc.odd-one';
const DUE_IN_SECONDS = 3600;

export async function testNextSite({ version, cacheComponents }) {
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const { folder, remove } = scratchFolder('next');
  const relay = await startRelay(`${origin}/api/revalidate`);
  let count = 0;
  let gate;

  const app = await bootApp({
    config: {
      responses: { enabled: true, include: [/custom/] },
      graphql: { enabled: true },
      edge: { purgers: [relay.purger] },
    },
    // Holds an answer back after the cache has tagged it, as a slow network would.
    created: ({ server }) =>
      server.use(({ query, res }, next) => {
        const end = res.end.bind(res);
        if ('slow' in query) res.end = (body) => void Promise.resolve(gate?.wait()).then(() => end(body));
        return next();
      }),
    routes: {
      '/uncached': () => ({ count: (count += 1) }),
      '/custom/gate/:id': async () => (await gate?.wait(), {}),
      '/custom/brief': () => (app.cache.response({ for: 3 }), { count: (count += 1) }),
      '/custom/due': () =>
        app.strapi.documents(ARTICLE).findMany({ status: 'published', filters: { startsAt: { $lte: new Date() } } }),
      '/custom/flags/:name/:count'({ params }) {
        app.cache.flag(Array.from({ length: Number(params.count) }, (_, index) => `${params.name}-${index}`));
        return { value: unique() };
      },
    },
  });
  const { strapi, cache } = app;
  const { operations, delivered, edit } = deliveryOf(app);
  const site = supertest(origin);
  let server, buildOutput, startSite;

  beforeAll(async () => {
    const filter = (file) => !['node_modules', '.next'].includes(path.basename(file));
    cpSync(path.join(ROOT, 'example/site'), folder, { recursive: true, filter });
    cpSync(path.join(import.meta.dirname, 'next-app'), path.join(folder, 'app'), { recursive: true });
    writeFileSync(
      path.join(folder, 'next.config.js'),
      `export default { ${cacheComponents ? 'cacheComponents: true' : ''} };`,
    );
    await installSite(folder, `next@${version}`);

    await publishArticle(app, { startsAt: new Date(Date.now() + DUE_IN_SECONDS * 1000) });
    const token = await createToken(app);
    const env = {
      STRAPI_URL: app.origin,
      STRAPI_TOKEN: token.accessKey,
      WEBHOOK_SECRET: SECRET,
      NEXT_TELEMETRY_DISABLED: '1',
    };
    const options = { cwd: folder, env: { ...process.env, ...env, NODE_ENV: 'production' } };
    const next = path.join(folder, 'node_modules/next/dist/bin/next');
    buildOutput = await run(process.execPath, [next, 'build'], options);
    startSite = async () => {
      server = start(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', `${port}`], options);
      await until('the site', () => site.get('/').expect(200));
    };
    await startSite();
  });
  afterAll(async () => {
    await server?.stop();
    remove();
  });

  const textOf = async (url) => (await site.get(url).expect(200)).text;
  const renderedAt = async (url) => /<time>(.*?)<\/time>/.exec(await textOf(url))[1];
  /** What Next.js wrote down for a page when it built it. */
  const built = (file) => JSON.parse(readFileSync(path.join(folder, '.next', file), 'utf8'));
  const lifetimeOf = (url) => built('prerender-manifest.json').routes[url].initialRevalidateSeconds;
  const tagsOf = (url) => built(`server/app${url}.meta`).headers['x-next-cache-tags'].split(',');

  beforeEach(() => ((gate = undefined), delivered()));

  test("the manual's two files are the example's", () => {
    for (const file of ['lib/strapi.js', 'app/api/revalidate/route.js'])
      expect(snippetOf('front-ends.md', `// ${file}`)).toBe(
        `// ${file}\n${readFileSync(path.join(folder, file), 'utf8')}`,
      );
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

  describe('a page that is rendered for each visitor', () => {
    const visit = async (path) => (await site.get('/visitor').set('X-Path', path).expect(200)).text;
    const fetches = async () => {
      const { hits, misses, bypasses } = (await operations.status()).responses;
      return hits + misses + bypasses;
    };

    test('keeps its data until that changes, also when the change gives it other tags', async () => {
      const [first, second] = await edit(() =>
        Promise.all(['First', 'Second'].map((name) => publish(app, TAG, { name }))),
      );
      const entry = await edit(() => publishArticle(app, { tags: [first.documentId] }));
      const path = `/api/articles/${entry.documentId}?populate=tags`;
      expect(await visit(path)).toContain('First');
      await edit(() => republish(app, ARTICLE, entry, { tags: [second.documentId] }));
      expect(await visit(path)).toContain('Second');
      const before = await fetches();
      expect([await visit(path), await fetches()]).toEqual([expect.stringContaining('Second'), before]);
      await edit(() => republish(app, TAG, second, { name: 'Renamed' }));
      expect(await visit(path)).toContain('Renamed');
    });

    test('fetches again once its data has expired', async () => {
      const countOf = async () => Number(/count\D+(\d+)/.exec(await visit('/api/custom/brief'))[1]);
      const first = await countOf();
      await expect.poll(countOf).toBeGreaterThan(first);
    });

    test('does not keep an answer that a write and its webhook have overtaken', async () => {
      const entry = await edit(() => publishArticle(app, { title: 'Overtaken' }));
      const path = `/api/articles/${entry.documentId}?slow`;
      gate = createGate();
      const [visiting, repeat] = [visit(path), relay.holdRepeats()];
      await gate.reached;
      await republish(app, ARTICLE, entry, { title: 'Written between' });
      await repeat.reached;
      gate.open();
      await visiting;
      expect(await visit(path)).toContain('Written between');
    });
  });

  test('a render that is open across the first webhook is replaced after its repeat', async () => {
    const entry = await edit(() => publishArticle(app, { title: 'Before' }));
    const url = `/held/${entry.documentId}`;
    gate = createGate();
    const [rendering, repeat] = [textOf(url), relay.holdRepeats()];
    await gate.reached;
    await republish(app, ARTICLE, entry, { title: 'After' });
    await repeat.reached;
    gate.open();
    await rendering;
    await textOf(url);
    await edit(repeat.open);
    expect(await textOf(url)).toContain('After');
  });

  test('Draft Mode fetches anew, and leaves nothing behind for other visitors', async () => {
    const cookies = (await site.post('/preview').expect(204)).headers['set-cookie'];
    const entry = await edit(() => publishArticle(app, { title: 'Kept' }));
    const url = `/entry/${entry.documentId}`;
    await textOf(url);
    const [before, { hits }] = [await renderedAt(url), (await operations.status()).responses];
    await site.get(url).set('Cookie', cookies[0].split(';')[0]).expect(200);
    expect((await operations.status()).responses.hits).toBeGreaterThanOrEqual(hits + 2);
    expect(await renderedAt(url)).toBe(before);
  });

  test('Draft Mode does not bring back an invalidated answer that a restart has left on disk', async () => {
    const entry = await edit(() => publishArticle(app, { title: 'On disk' }));
    const visit = () => site.get('/visitor').set('X-Path', `/api/articles/${entry.documentId}`).expect(200);
    await visit();
    await edit(() => republish(app, ARTICLE, entry, { title: 'Since edited' }));
    await server.stop();
    await startSite();
    const [cookie] = (await site.post('/preview').expect(204)).headers['set-cookie'];
    await visit().set('Cookie', cookie.split(';')[0]);
    expect((await visit()).text).toContain('Since edited');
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
}
