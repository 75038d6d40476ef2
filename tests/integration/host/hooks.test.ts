/** Hooks go in when a feature needs them, and a feature goes off when one of its hooks fails its proof. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { Agent, IncomingMessage, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import v8 from 'node:v8';
import { MessagePort } from 'node:worker_threads';

import { afterAll, expect, test } from 'vitest';

import { bootApp } from '../../support/app';
import { createAdmin, createUser } from '../../support/callers.mjs';
import { startCdn } from '../../support/cdn.mjs';
import { unique } from '../../support/content.mjs';
import { outcomeOf } from '../../support/probes';

const require = createRequire(import.meta.url);
const globals = () => [
  structuredClone,
  v8.serialize,
  MessagePort.prototype.postMessage,
  AsyncLocalStorage.prototype.getStore,
  AsyncLocalStorage.prototype.run,
];
const ofStrapi = (strapi) => [...Object.values(strapi.get('auth')), ...strapi.server.httpServer.listeners('request')];

const cdn = await startCdn();
afterAll(cdn.stop);
const viewers = new AsyncLocalStorage();
const before = { globals: globals() };
const app = await bootApp({
  config: {
    responses: { users: true, safeMiddlewares: ['global::viewer'] },
    graphql: { users: true },
    edge: { purgers: [cdn.purgers.webhook] },
  },
  middlewares: (stock) => ['global::viewer', ...stock],
  routes: { '/viewer': [() => viewers.getStore().href, { cacheFlag: true }] },
  register: (strapi) =>
    strapi.get('middlewares').set('global::viewer', () => (ctx, next) => {
      viewers.enterWith(new URL(`http://${ctx.get('User-Agent') || 'nobody'}`));
      return next();
    }),
  created(strapi) {
    before.ofStrapi = ofStrapi(strapi);
    strapi.config.set('info.strapi', '5.100.0');
    // Stands in for Strapi's telemetry, which would call home.
    strapi.get('telemetry').register = () => strapi.server.use((_, next) => next());
  },
});
const { strapi, http, logs, cache } = app;
const runtime = require('../../../dist/server/runtime.js').runtimeOf(strapi);
const { status } = strapi.plugin('cache-flag').service('operations');
const user = await createUser(app, 'public');

const agent = new Agent({ keepAlive: true, maxSockets: 1 });
afterAll(() => agent.destroy());
const visit = (who) => http.get('/api/viewer').agent(agent).set('User-Agent', who);

/** How the last of several equal requests is answered: by the path of a hit, or by the reason for a bypass. */
async function wayOf(send) {
  const paths = () =>
    ['frontLane', 'shortChain', 'fullChain'].map((path) => [
      path,
      runtime.statistics.routes.list().reduce((sum, { hitsByPath }) => sum + hitsByPath[path], 0),
    ]);
  const first = await send();
  for (let round = 0; round < 3; round += 1) await send();
  const [earlier, last] = [paths(), await send()];
  expect([last.status, last.text]).toEqual([200, first.text]);
  return paths().find(([, count], at) => count > earlier[at][1])?.[0] ?? outcomeOf(last);
}

async function ways() {
  await cache.invalidateAll();
  const fragment = (value) => cache.fragment({ key: 'any', withElements: true }, () => value);
  await fragment('stored');
  return {
    rest: await wayOf(() => http.get('/api/tags')),
    user: await wayOf(() => user.http.get('/api/tags')),
    graphql: await wayOf(() => http.post('/graphql').send({ query: '{ tags { name } }' })),
    fragment: await fragment('computed'),
  };
}

/** Resolvers read `ctx.state`, which the safe middleware may have filled. */
const ALL_ON = { rest: 'frontLane', user: 'frontLane', graphql: 'shortChain', fragment: 'stored' };
const all = (way, fragment = 'stored') => ({ rest: way, user: way, graphql: way, fragment });

test('with response caching off, Node, the auth service and the listener stay as they were', async () => {
  await http.get('/api/tags').expect(200);
  expect(globals()).toEqual(before.globals);
  expect(ofStrapi(strapi)).toEqual(before.ofStrapi);
});

test('a Strapi that is newer than any tested gets one line', () => {
  expect(
    logs.filter((line) => /warn.*newer than any that the plugin was tested on: 5\.100\.0/.test(line)),
  ).toHaveLength(1);
});

test('switching it on in the admin panel installs and proves them, with no restart', async () => {
  await visit('member');
  const admin = await createAdmin(app, ['plugin::cache-flag.settings']);
  const changes = { 'responses.enabled': true, 'graphql.enabled': true };
  await admin.http.put('/cache-flag/settings').send({ changes }).expect(200);
  expect(outcomeOf(await http.get(`/api/tags?${unique()}`))).toBe('MISS');
  expect([await ways(), (await status()).failedHooks]).toEqual([ALL_ON, []]);
});

test('a store that was entered on a connection before that does not pass for a tracer’s', async () => {
  const answers = [await visit('member'), await visit('member'), await visit('stranger')];
  expect(answers.map(({ text }) => text)).toEqual(['http://member/', 'http://member/', 'http://stranger/']);
});

/** Gives the property another value. The result puts it back. */
function swap(target, name, value) {
  const original = Object.getOwnPropertyDescriptor(target, name);
  Object.defineProperty(target, name, { value, configurable: true, writable: true });
  return () => (original ? Object.defineProperty(target, name, original) : delete target[name]);
}

function wrap(target, name, change) {
  const original = target[name];
  return swap(target, name, function (...args) {
    return change(() => original.apply(this, args), this, ...args);
  });
}

const { app: koa, router, httpServer } = strapi.server;
const Router = Object.getPrototypeOf(router);
const { client } = strapi.db.connection;
const afterDispatch = (change) =>
  wrap(Router, 'routes', (routes) => {
    const dispatch = routes();
    return (ctx, next) => dispatch(ctx, next).then(() => change(ctx));
  });
const without = (metadata, uid) =>
  swap(metadata, 'values', () => [...Map.prototype.values.call(metadata)].filter((model) => model.uid !== uid));

const isInHook = () => new Error().stack.includes('#onSettled');

/** Each hook, a way in which a later Strapi, Node or plugin could break it, and how requests are answered then. */
const BREAKS = [
  [
    'knex',
    () => swap(client, 'acquireConnection', () => client.pool.acquire().promise),
    all('database-unwatched', 'computed'),
  ],
  ['metadata', () => without(strapi.db.metadata, 'admin::user'), all('database-unwatched', 'computed')],
  [
    'outbox-model',
    () => without(strapi.db.metadata, require('../../../dist/server/content/schema/uids.js').OUTBOX),
    ALL_ON,
  ],
  [
    'signed-urls',
    () => {
      const undo = [
        swap(strapi.plugin('upload').provider, 'isPrivate', () => true),
        swap(strapi.plugin('upload').service('file'), 'signFileUrls', async (file) => file),
      ];
      return () => undo.forEach((each) => each());
    },
    all('hook-failed', 'computed'),
  ],
  ['registrations', () => swap(koa, 'middleware', koa.middleware.slice(1)), all('hook-failed')],
  ['global-middlewares', () => swap(koa, 'middleware', koa.middleware.toSpliced(1, 1)), all('hook-failed')],
  ['routes', () => wrap(strapi.get('policies'), 'resolve', () => []), all('hook-failed')],
  ['router-layers', () => swap(Router, 'allowedMethods', () => () => undefined), all('hook-failed')],
  ['connections', () => swap(httpServer, 'listeners', () => []), all('hook-failed')],
  ['koa-state', () => swap(koa.response, '_explicitStatus', true), all('hook-failed')],
  ['request-taps', () => swap(koa.request, 'ip', '127.0.0.1'), all('hook-failed')],
  ['async-stores', () => swap(AsyncLocalStorage.prototype, 'getStore', before.globals[3]), all('hook-failed')],
  ['cloning', () => swap(globalThis, 'structuredClone', before.globals[0]), all('hook-failed')],
  [
    'graphql',
    () => swap(strapi.config.get('plugin::graphql.apolloServer'), 'plugins', []),
    { ...ALL_ON, graphql: 'hook-failed' },
  ],
  ['auth', () => wrap(strapi, 'get', (get, _, name) => (name === 'auth' ? { ...get() } : get())), all('hook-failed')],
  ['routing', () => afterDispatch((ctx) => (ctx.routedAt = 1)), all('fullChain')],
  ['router-shortcuts', () => wrap(Router, 'routes', (routes, own) => (delete own.match, routes())), all('fullChain')],
  ['http-listener', () => swap(httpServer, 'rawListeners', () => []), all('shortChain')],
  ['request-body', () => swap(IncomingMessage.prototype, 'readableLength', 1), all('shortChain')],
  [
    'response-head',
    () => wrap(ServerResponse.prototype, 'end', (end, res) => ((res._headerSent = false), end())),
    ALL_ON,
  ],
  ['stock-actions', () => swap(require('@strapi/strapi').factories, 'createCoreService', () => () => ({})), ALL_ON],
  [
    'stock-jwt',
    () => swap(strapi.service('plugin::users-permissions.jwt'), 'verify', undefined),
    { ...ALL_ON, user: 'fullChain' },
  ],
  ['promises', () => wrap(AsyncLocalStorage.prototype, 'getStore', (get) => (isInHook() ? undefined : get())), ALL_ON],
  ['logger', () => swap(strapi.log, 'silly', () => undefined), ALL_ON],
];

test.each(BREAKS)(
  'if the hook %s fails its proof, it is named and what rests on it goes off',
  async (name, breakIt, expected) => {
    const [lines, repair] = [logs.length, breakIt()];
    await runtime.hooks.prove().finally(repair);
    const { failedHooks, platform } = await status();
    expect(failedHooks.map((hook) => hook.name)).toContain(name);
    expect(platform).toBe(`Strapi 5.100.0 and Node ${process.versions.node}`);
    expect(
      logs.slice(lines).filter((line) => line.includes(`A hook does not work on ${platform}: ${name} (`)),
    ).toHaveLength(1);
    expect(await ways()).toEqual(expected);

    await runtime.hooks.prove();
    expect(await ways()).toEqual(ALL_ON);
  },
);
