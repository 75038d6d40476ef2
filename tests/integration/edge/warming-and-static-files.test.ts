import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';

import { afterAll, afterEach, describe, expect, test, vi } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { createToken } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique } from '../../support/content.mjs';
import { createGate } from '../../support/gate.mjs';
import { outcomeOf } from '../../support/probes';
import { scratchFolder } from '../../support/processes.mjs';

const { folder: scratch, remove } = scratchFolder('static');
afterAll(remove);
const [files, remote] = [path.join(scratch, 'files'), path.join(scratch, 'remote.git')];
const git = (...args) => execFileSync('git', ['--git-dir', remote, ...args], { encoding: 'utf8' }).trim();
git('init', '--bare', '--quiet');

const computed = [];
const load = { running: 0, most: 0, gate: undefined };
/** Holds the third request for one URL, which is the one that warming sends after two visits. */
const busy = { requests: 0, gate: createGate() };
const deploy = vi.fn();
// As an earlier run leaves it.
mkdirSync(path.join(files, 'api/counted/earlier'), { recursive: true });
for (const name of ['.cache-flag', 'api/counted/earlier/@a=1.json']) writeFileSync(path.join(files, name), 'old');

const app = await bootApp({
  middlewares: (stock) => [...stock, 'global::hide'],
  register: (strapi) =>
    strapi.get('middlewares').set('global::hide', () => async (ctx, next) => {
      if (ctx.path.endsWith('/busy') && (busy.requests += 1) === 3) await busy.gate.wait();
      await next();
      if (ctx.query.hide) ctx.set('Cache-Control', 'private');
    }),
  config: {
    responses: { enabled: true, include: [/counted/] },
    edge: {
      warming: { onInvalidate: true, delay: 0.2, concurrency: 2 },
      staticFiles: { folder: files, maxFiles: 60 },
      deployers: [
        { type: 'git', remote },
        {
          type: 'command',
          command: [
            process.execPath,
            '-e',
            'fs.writeFileSync(process.argv[1], process.env.CACHE_FLAG_FOLDER)',
            path.join(scratch, 'ran; $(x)'),
          ],
        },
        { name: 'own', secrets: ['hunter2'], deploy },
      ],
    },
  },
  routes: {
    async '/counted/:name'(ctx) {
      app.cache.response({ flags: ctx.params.name.split('-')[0], for: ctx.query.for });
      if (load.breaks) throw new Error('broken');
      computed.push(ctx.params.name);
      load.most = Math.max(load.most, (load.running += 1));
      await load.gate?.wait();
      load.running -= 1;
      return { value: unique() };
    },
  },
});
const { strapi, cache, http } = app;
const operations = strapi.plugin('cache-flag').service('operations');

const fileOf = (url) => path.join(files, url.replace(/\?|$/, '/@') + '.json');
const mirrored = (url) => expect.poll(() => existsSync(fileOf(url))).toBe(true);
const twice = (request) => request().then(request);
afterEach(() => void vi.useRealTimers());

test('after a restart, the first deployment holds the earlier files, renewed, and all published entries', async () => {
  await expect.poll(() => deploy).toHaveBeenCalled();
  expect(git('show', 'static:api/counted/earlier/@a=1.json')).toContain('value');
  expect(git('show', 'static:api/articles/@.json')).toContain('comet');
  expect(strapi.config.get('admin.watchIgnoreFiles')).toContain(`${files}/**`);
});

test('what was invalidated is refilled once, most requested first, two at a time', async () => {
  const requests = { 'a-rare': 2, 'a-top': 20, 'a-second': 10, 'a-third': 5, 'b-other': 30 };
  for (const [name, count] of Object.entries(requests)) {
    for (let round = 0; round < count; round += 1) await http.get(`/api/counted/${name}`);
    await mirrored(`/api/counted/${name}`);
  }

  // The invalidations come while warming is busy with another URL, which must change nothing.
  await twice(() => http.get('/api/counted/busy'));
  await busy.gate.reached;
  computed.length = 0;
  load.gate = createGate();
  await Promise.all([1, 2, 3].map(() => cache.invalidate('a')));
  busy.gate.open();
  await expect.poll(() => load.running).toBe(2);
  load.gate.open();
  await mirrored('/api/counted/a-rare');
  expect([computed, load.most]).toEqual([['a-top', 'a-second', 'a-third', 'a-rare'], 2]);
  expect(outcomeOf(await http.get('/api/counted/a-top'))).toBe('HIT');
});

test('"warm" requests every published entry in every locale, and skips what is not public', async () => {
  await publish(app, 'api::misc.odd-one', { colour: 'red' });
  const { documentId } = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'comet' } });
  const steps = new Set();
  expect(await operations.warm({}, ({ step }) => steps.add(step))).toMatchObject({
    state: 'done',
    warmed: 15,
    skipped: 2,
  });
  expect([...steps]).toEqual(['warm', 'deploy']);
  for (const url of ['/api/articles', `/api/articles/${documentId}?locale=fr`, '/api/homepage']) {
    const response = await http.get(url);
    expect([outcomeOf(response), readFileSync(fileOf(url), 'utf8')]).toEqual(['HIT', response.text]);
    expect(gunzipSync(readFileSync(`${fileOf(url)}.gz`)).toString()).toBe(response.text);
  }
});

test.each(['http://other.test/api/tags', '//other.test/api', 'api/tags', '/a\nb', 5])('%j is not warmed', (url) =>
  expect(operations.warm({ urls: [url] })).rejects.toThrow('is not a URL of this app'),
);

test('a named URL that cannot be cached fails the job', async () => {
  expect(await operations.warm({ urls: ['/api/tags', '/api/odd-ones'] })).toMatchObject({
    state: 'failed',
    warmed: 1,
    errors: ['/api/odd-ones: not cached (HTTP 403).'],
  });
});

describe('a static file', () => {
  test('is gone when the write returns, and comes back fresh', async () => {
    const article = await publishArticle(app);
    const url = `/api/articles/${article.documentId}`;
    await twice(() => http.get(url));
    await mirrored(url);
    await republish(app, ARTICLE, article, { title: 'rewritten' });
    expect([fileOf(url), `${fileOf(url)}.gz`].filter((file) => existsSync(file))).toEqual([]);
    await mirrored(url);
    expect(readFileSync(fileOf(url), 'utf8')).toContain('rewritten');

    await strapi.documents(ARTICLE).unpublish({ documentId: article.documentId });
    expect(existsSync(path.dirname(fileOf(url)))).toBe(false);
  });

  test('is not written for an answer that was computed across an invalidation', async () => {
    const first = (load.gate = createGate());
    const warming = operations.warm({ urls: '/api/counted/raced' });
    await first.reached;
    await cache.invalidate('raced');
    load.gate = createGate();
    first.open();
    await load.gate.reached;
    expect(existsSync(fileOf('/api/counted/raced'))).toBe(false);
    load.gate.open();
    await warming;
    await mirrored('/api/counted/raced');
  });

  test('is removed when it expires, and written anew', async () => {
    const url = '/api/counted/short?for=30';
    await operations.warm({ urls: url });
    const before = readFileSync(fileOf(url), 'utf8');
    load.gate = createGate();
    vi.setSystemTime(Date.now() + 30_000);
    await load.gate.reached;
    expect(existsSync(fileOf(url))).toBe(false);
    load.gate.open();
    await mirrored(url);
    expect(readFileSync(fileOf(url), 'utf8')).not.toBe(before);
  });

  test("never holds a token's answer, a draft, a private response, a one-off URL, or a visitor's query string", async () => {
    await (await createToken(app)).http.get('/api/odd-ones').expect(200);
    await http.get('/api/counted/once');
    for (const url of ['/api/tags?fbclid=1', '/api/counted/visited']) await twice(() => http.get(url));
    await mirrored('/api/counted/visited');
    const urls = ['/api/articles?status=draft', '/api/tags?hide=1', '/api/tags?sort=id'];
    await operations.warm({ urls });
    expect(
      [...urls, '/api/odd-ones', '/api/tags?fbclid=1', '/api/counted/once'].filter((url) => existsSync(fileOf(url))),
    ).toEqual(['/api/tags?sort=id']);
  });
});

describe('deployers', () => {
  test('publish the folder, with additions and removals, and commit only changes', async () => {
    const tag = await publish(app, TAG, { name: 'deployed' });
    const name = `api/tags/${tag.documentId}/@.json`;
    await operations.refresh({ urls: `/api/tags/${tag.documentId}` });
    expect(git('show', `static:${name}`)).toContain('deployed');
    expect(readFileSync(path.join(scratch, 'ran; $(x)'), 'utf8')).toBe(files);

    await strapi.documents(TAG).delete({ documentId: tag.documentId });
    await expect.poll(() => git('ls-tree', '-r', '--name-only', 'static')).not.toContain(name);
    await operations.deploy();
    expect(
      git('log', '--format=%T', 'static')
        .split('\n')
        .filter((tree, index, all) => tree === all[index + 1]),
    ).toEqual([]);
    expect(git('ls-tree', '--name-only', 'static').split('\n')).toEqual(['.cache-flag', 'api']);
  });

  test('publish nothing while a page is broken', async () => {
    load.breaks = true;
    await cache.invalidate('b');
    await expect
      .poll(async () => (await operations.deploy()).errors)
      .toEqual(['Nothing was deployed, because /api/counted/b-other answers with HTTP 500.']);
    load.breaks = false;
    expect((await operations.deploy()).state).toBe('done');
    expect(git('show', 'static:api/counted/b-other/@.json')).toContain('value');
  });

  test("report failures without secrets, and leave somebody else's branch alone", async () => {
    const foreign = git(
      '-c',
      'user.name=t',
      '-c',
      'user.email=t@localhost',
      'commit-tree',
      git('rev-parse', 'static:api'),
      '-m',
      'code',
    );
    git('update-ref', 'refs/heads/static', foreign);
    deploy.mockRejectedValue(new Error('Denied for hunter2'));
    expect((await operations.deploy()).errors).toEqual([
      expect.stringContaining("git: The branch static holds files that are not the plugin's"),
      'own: Denied for [hidden]',
    ]);
    expect(git('rev-parse', 'static')).toBe(foreign);
  });
});

test('the number of files is bounded, and the job says so', async () => {
  const { errors } = await operations.warm({
    urls: Array.from({ length: 70 }, (_, index) => `/api/counted/many-${index}`),
  });
  expect(errors[0]).toContain('maxFiles is reached');
  expect(readdirSync(files, { recursive: true }).filter((name) => name.endsWith('.json'))).toHaveLength(60);
});
