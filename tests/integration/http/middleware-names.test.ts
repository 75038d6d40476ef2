import { mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { expect, test } from 'vitest';

import { bootApp } from '../../support/app';
import { outcomeOf, warm } from '../../support/probes';

const SOURCE = `module.exports = {
  register({ strapi }) {
    strapi.server.use((ctx, next) => next());
    const authenticate = () => (globalThis.isDenied ? { error: 'Denied.' } : { authenticated: false });
    strapi.get('auth').register('content-api', { name: 'deny-list', authenticate });
  },
  bootstrap: ({ strapi }) => strapi.server.use((ctx, next) => next()),
};`;

const [first, second] = [1, 2].map(
  () =>
    function limiter(ctx, next) {
      return next();
    },
);

const app = await bootApp({
  config: {
    responses: { enabled: true, include: [/limited|passed/], safeMiddlewares: ['limiter', 'plugin::early#1'] },
  },
  // Listed first, so that it registers before the cache does.
  async beforeBoot({ folder }) {
    const resolve = path.join(folder, 'early');
    mkdirSync(resolve);
    writeFileSync(path.join(resolve, 'package.json'), JSON.stringify({ strapi: { kind: 'plugin', name: 'early' } }));
    writeFileSync(path.join(resolve, 'strapi-server.js'), SOURCE);
    globalThis.testPlugins = { early: { enabled: true, resolve }, ...globalThis.testPlugins };
  },
  routes: {
    '/limited/one': [() => 'a', { middlewares: [first] }],
    '/limited/two': [() => 'a', { middlewares: [second] }],
    '/passed/:any': [(_, next) => next(), { cacheFlag: false }],
    '/passed/on': () => 'a',
  },
});

test('a middleware that a plugin adds is named after the plugin, whenever it registers', async () => {
  const { frontLane } = await app.strapi.plugin('cache-flag').service('operations').status();
  expect(frontLane).toEqual({ isOn: false, blocker: 'the middleware plugin::early#2' });
  await warm(() => app.http.get('/api/limited/one'));
});

test('a strategy that is asked ahead of Strapi’s runs on a hit', async () => {
  await warm(() => app.http.get('/api/tags'));
  globalThis.isDenied = true;
  await app.http.get('/api/tags').expect(401);
  globalThis.isDenied = false;
});

test('a name that two functions share allows neither', () => {
  expect(app.logs.filter((line) => line.includes('responses.safeMiddlewares:'))).toEqual([
    expect.stringContaining(
      '"limiter" matches several middlewares, so it allows none. Name each one: limiter#1, limiter#2.',
    ),
  ]);
});

test('a route behind another that passes the request on is not cached', async () => {
  expect(outcomeOf(await app.http.get('/api/passed/on').expect(200))).toBe('unwatched-code');
});
