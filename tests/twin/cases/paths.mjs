/** Each way that a hit can take gives the answer of the app without the plugin, and runs the app's code as often. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';

import { until } from '../../support/processes.mjs';

const { hasGlobalMiddleware } = JSON.parse(process.env.TWIN_SETUP ?? '{}');
const TAG = 'api::tag.tag';
const USER = 'plugin::users-permissions.user';
const TAGS = '/tags?sort=name&fields=name';
const QUERY = '{ tags(sort: "name") { name } }';
const PREFLIGHT = { 'apollo-require-preflight': 'true' };
/** The fastest way that a hit can take in this app. */
const FASTEST = hasGlobalMiddleware ? 'short chain' : 'front lane';

const reached = { koa: 0, router: 0 };

export function register(strapi) {
  const count = (target, method, name) => {
    const original = target[method];
    target[method] = (...args) => ((reached[name] += 1), original.apply(target, args));
  };
  count(strapi.server.app, 'createContext', 'koa');
  count(strapi.server.router, 'matchHost', 'router');

  const cors = { name: 'strapi::cors', config: { origin: ['http://one.test'] } };
  const configured = strapi.config.get('middlewares').map((name) => (name === 'strapi::cors' ? cors : name));
  strapi.config.set('middlewares', configured);
}

const post = (operation, more) => ({
  method: 'POST',
  'content-type': 'application/json',
  body: JSON.stringify(operation),
  ...more,
});

/** Records the order and the spelling of the headers too, and says which way the request took. */
async function ask({ get, note }, url, options, expected) {
  const before = { ...reached };
  const answer = await get(url, options, expected);
  const names = answer.rawHeaders.filter((_, at) => at % 2 === 0);
  note(names.filter((name) => !/^(?:etag|x-cache|cache-status|content-length)$/i.test(name)));
  const way = reached.router > before.router ? 'router' : reached.koa > before.koa ? 'short chain' : 'front lane';
  return { ...answer, way };
}

/** Asks until the answer has come every way, and expects the same bytes from each. */
async function everyWay(kit, url, options, way = FASTEST) {
  const answers = [];
  for (let round = 0; round < 5; round += 1) answers.push(await ask(kit, url, options, round > 0 && 'HIT'));
  const sent = ({ bytes, headers }) => `${headers['content-length']} ${headers.etag} ${bytes.toString('hex')}`;
  kit.check(new Set(answers.map(sent)).size, 1);
  kit.check(`${url} by the ${answers.at(-1).way}`, `${url} by the ${way}`);
  return answers.at(-1);
}

async function signUp(strapi, username) {
  const plugin = strapi.plugin('users-permissions');
  const role = await strapi.db.query('plugin::users-permissions.role').findOne({ where: { type: 'authenticated' } });
  const permissions = strapi.db.query('plugin::users-permissions.permission');
  await permissions.create({ data: { action: `${TAG}.find`, role: role.id } });
  const { id } = await plugin.service('user').add({ username, email: `${username}@example.com`, role: role.id });
  return { id, headers: { authorization: `Bearer ${plugin.service('jwt').issue({ id }, { expiresIn: 30 })}` } };
}

const rewrite = (edit) => (ctx, next) => (edit(ctx), next());
const afterwards = (edit) => (ctx, next) => next().then(() => edit(ctx));
const fail = () => {
  throw new Error('Broken.');
};
/** What a middleware might do. */
const ACTS = [
  (ctx) => ctx.forbidden(),
  () => undefined,
  fail,
  rewrite((ctx) => (ctx.query.sort = 'name:desc')),
  rewrite((ctx) => (ctx.query = { sort: 'name:desc', fields: 'slug' })),
  rewrite((ctx) => (ctx.path = '/api/categories')),
  rewrite((ctx) => (ctx.method = 'DELETE')),
  rewrite((ctx) => (ctx.req.headers.authorization = 'Bearer wrong')),
  rewrite((ctx) => (ctx.req.headers['strapi-response-format'] = 'v4')),
  rewrite((ctx) => (ctx.newRouterPath = '/api/categories')),
  rewrite((ctx) => ctx.vary('Cookie')),
  rewrite((ctx) => ctx.remove('X-Frame-Options')),
  afterwards(fail),
  afterwards((ctx) => ctx.throw(418)),
  afterwards((ctx) => (ctx.status = 404)),
  afterwards((ctx) => ctx.set({ 'Content-Security-Policy': 'none', 'X-Powered-By': 'us' })),
  afterwards((ctx) => (ctx.body = { ...ctx.body, added: true })),
];

const inEveryApp = {
  async 'what front ends add to a GET'(kit) {
    const additions = [
      {},
      { 'content-type': 'application/json' },
      { 'content-type': 'application/json', 'content-length': '0' },
      { origin: 'http://one.test' },
      { origin: 'http://other.test' },
      { 'strapi-encode-source-maps': 'false' },
    ];
    for (const headers of additions) await everyWay(kit, TAGS, headers);
    for (const url of ['/tags/?sort=name', `${TAGS}&status=published`]) await everyWay(kit, url);
  },

  async 'HEAD fills and hits like GET'(kit) {
    await ask(kit, TAGS, { method: 'HEAD' }, 'MISS');
    const head = await everyWay(kit, TAGS, { method: 'HEAD' });
    const { headers, bytes } = await ask(kit, TAGS, {}, 'HIT');
    kit.check(`${head.headers['content-length']} ${head.headers.etag}`, `${bytes.length} ${headers.etag}`);
    await everyWay(kit, TAGS);
    await ask(kit, TAGS, { method: 'HEAD' }, 'HIT');
  },

  async 'a handler that tells HEAD from GET'(kit) {
    kit.code.handler = (ctx) => (ctx.method === 'HEAD' ? 'nothing' : 'the whole text');
    for (const method of ['HEAD', 'GET', 'HEAD']) await everyWay(kit, '/open/:id', { method });
  },

  async 'GraphQL by POST, by GET and as a persisted query'(kit) {
    const persistedQuery = { version: 1, sha256Hash: createHash('sha256').update(QUERY).digest('hex') };
    const extensions = { persistedQuery };
    await everyWay(kit, '/graphql', post({ query: QUERY }));
    await everyWay(kit, '/graphql', post({ query: QUERY }, { origin: 'http://other.test' }));
    await everyWay(kit, '/graphql', post({ query: QUERY }, { accept: 'application/graphql-response+json' }));
    await everyWay(kit, `/graphql?query=${encodeURIComponent(QUERY)}`, PREFLIGHT);
    await ask(kit, '/graphql', post({ extensions }));
    await ask(kit, '/graphql', post({ query: QUERY, extensions }));
    await everyWay(kit, '/graphql', post({ extensions }));
    await everyWay(kit, `/graphql?extensions=${encodeURIComponent(JSON.stringify(extensions))}`, PREFLIGHT);
  },

  async 'a GraphQL request that differs from a cached one only in its headers'(kit) {
    const url = `/graphql?query=${encodeURIComponent(QUERY)}`;
    await everyWay(kit, url, PREFLIGHT);
    await ask(kit, url);
    await everyWay(kit, '/graphql', post({ query: QUERY }));
    const others = [
      { 'content-type': 'text/plain' },
      { 'content-encoding': 'unheard-of' },
      { accept: 'text/csv' },
      { authorization: 'Bearer wrong' },
      { 'if-none-match': '*' },
      { method: 'PUT' },
    ];
    for (const headers of others) await ask(kit, '/graphql', post({ query: QUERY }, headers));
  },

  async 'GraphQL bodies that are large, broken or slow, and mutations'(kit) {
    const padded = (length) => post({ query: `${QUERY} #${'é'.repeat(length)}` });
    for (const request of [padded(20_000), padded(70_000), padded(600_000), { ...post({}), body: '{"query":' }])
      for (let round = 0; round < 4; round += 1) await ask(kit, '/graphql', { ...request, connection: 'close' });

    const { body: text, ...headers } = post({ query: QUERY });
    const inParts = async (outgoing) => {
      const arrived = once(kit.strapi.server.httpServer, 'request');
      outgoing.write(text.slice(0, 9));
      await arrived;
      outgoing.end(text.slice(9));
    };
    for (const more of [{}, { 'content-length': text.length }])
      await everyWay(kit, '/graphql', { ...headers, ...more, body: inParts }, hasGlobalMiddleware ? 'router' : FASTEST);
    for (let round = 0; round < 3; round += 1)
      await ask(kit, '/graphql', post({ query: 'mutation { deleteTag(documentId: "none") { documentId } }' }));
  },

  async 'an edit, and a permission that is withdrawn'(kit) {
    const { db } = kit.strapi;
    const requests = [[TAGS], ['/graphql', post({ query: QUERY })]];
    for (const request of requests) await everyWay(kit, ...request);
    await db.query(TAG).update({ where: { name: 'third' }, data: { name: 'last' } });
    for (const [url, options] of requests) await ask(kit, url, options, 'MISS');

    for (const request of requests) await everyWay(kit, ...request);
    const rename = (from, action) =>
      db.query('plugin::users-permissions.permission').updateMany({ where: { action: from }, data: { action } });
    await rename(`${TAG}.find`, `${TAG}.update`);
    for (const request of requests) await ask(kit, ...request);
    await rename(`${TAG}.update`, `${TAG}.find`);
  },

  async 'signed-in users, until one is blocked and the other’s token expires'(kit) {
    const [ann, bob] = [await signUp(kit.strapi, 'ann'), await signUp(kit.strapi, 'bob')];
    kit.code.handler = (ctx) => `for ${ctx.state.user?.username}`;
    for (const { headers } of [ann, bob]) {
      await everyWay(kit, TAGS, headers);
      await everyWay(kit, '/graphql', post({ query: QUERY }, headers));
      await everyWay(kit, '/authenticated/:id', headers, 'short chain');
    }
    await kit.strapi.db.query(USER).update({ where: { id: ann.id }, data: { blocked: true } });
    await ask(kit, TAGS, ann.headers);
    await everyWay(kit, TAGS, bob.headers);
    kit.setClock(Date.now() + 31_000);
    await ask(kit, TAGS, bob.headers);
  },

  async 'an app that wraps the authentication'(kit) {
    const auth = kit.strapi.get('auth');
    kit.code.handler = () => 'open';
    for (const name of ['authenticate', 'verify']) {
      const original = auth[name];
      await everyWay(kit, TAGS);
      await everyWay(kit, '/guarded/:id', {}, 'short chain');
      auth[name] = () => Promise.reject(new Error('Refused.'));
      for (const url of [TAGS, '/guarded/:id']) await ask(kit, url);
      auth[name] = original;
    }
  },

  async 'an app that keeps a list of revoked tokens'(kit) {
    const { headers } = await signUp(kit.strapi, 'eve');
    const jwt = kit.strapi.service('plugin::users-permissions.jwt');
    const { verify } = jwt;
    let isRevoked = false;
    jwt.verify = (token) => (isRevoked ? Promise.reject(new Error('Revoked.')) : verify.call(jwt, token));
    await everyWay(kit, TAGS, headers, 'router');
    isRevoked = true;
    await ask(kit, TAGS, headers);
    jwt.verify = verify;
  },

  async 'a route middleware that acts on one hit in many'(kit) {
    const { headers } = await signUp(kit.strapi, 'ray');
    const { errors } = createRequire(import.meta.url)('@strapi/utils');
    const seen = (ctx) => [ctx.url, ctx.method, ctx.params.more, ctx.query, ctx.state.user?.username, ctx.state.note];
    const storage = new AsyncLocalStorage();
    const acts = [
      ...ACTS,
      ...['Forbidden', 'Unauthorized', 'Policy'].map((name) => () => Promise.reject(new errors[`${name}Error`]())),
      rewrite((ctx) => (ctx.params.more = 'yes')),
      rewrite((ctx) => (ctx.state.note = 'yes')),
      rewrite((ctx) => (ctx.state.auth = ctx.state.user = undefined)),
      rewrite((ctx) => (ctx.query.does = 'pass')),
      rewrite((ctx) => (ctx.query.does = 'refuse')),
      (ctx, next) => ((ctx.query.does = 'refuse'), next().catch(({ name }) => (ctx.body = `caught ${name}`))),
      (_, next) => storage.run('yes', next),
      (_, next) => next().then(next),
      (_, next) => kit.cache.invalidateAll?.().then(next) ?? next(),
    ];
    kit.code.handler = (ctx, next) => {
      if (ctx.query.does === 'refuse') throw new errors.ForbiddenError();
      return ctx.query.does === 'pass' ? next() : JSON.stringify([seen(ctx), storage.getStore()]);
    };
    for (const [url, options] of [['/guarded/:id'], ['/authenticated/:id', headers]]) {
      for (const act of acts) {
        kit.code.middleware = undefined;
        for (let round = 0; round < 2; round += 1) await ask(kit, url, options);
        kit.check((await ask(kit, url, options)).way, 'short chain');
        kit.code.middleware = async (ctx, next) => {
          await act(ctx, next);
          kit.note(JSON.stringify([seen(ctx), ctx.state.route.path, ctx._matchedRoute]));
        };
        await ask(kit, url, options);
      }
    }
  },

  async 'files, missing routes and other methods'(kit) {
    const file = path.join(kit.strapi.dirs.static.public, 'api');
    writeFileSync(file, 'a file');
    kit.code.handler = (ctx, next) => next();
    for (const [url, method] of [
      [''],
      ['/nothing'],
      ['/tags/none'],
      ['/open/:id'],
      ['/tags', 'PATCH'],
      ['/tags', 'OPTIONS'],
    ]) {
      for (let round = 0; round < 2; round += 1) {
        const { status, body, headers } = await kit.send(url, { method });
        kit.note([url, status, body, headers.allow, headers['x-powered-by']]);
      }
    }
  },
};

const withMiddlewares = {
  async 'each stage runs once, on a hit and on a hit that turns out to be a miss'(kit) {
    const runs = [];
    const stage = (name) => async (_, next) => {
      runs.push(name);
      await next();
      runs.push(`after ${name}`);
    };
    Object.assign(kit.code, { global: stage('global'), layer: stage('layer'), middleware: stage('route') });
    kit.code.policy = () => runs.push('policy');
    kit.code.handler = (ctx) => `for ${ctx.get('X-Who')}`;
    for (const route of ['open', 'layered', 'guarded', 'policed']) {
      await everyWay(kit, `/${route}/:id`, {}, ['open', 'guarded'].includes(route) ? 'short chain' : 'router');
      await ask(kit, `/${route}/:id`, { 'x-who': 'ann' }, 'MISS');
    }
    kit.note(runs);
  },

  async 'what a middleware finds on the request, before and after'(kit) {
    const view = (ctx) => ({
      keys: [ctx, ctx.request, ctx.state].map((object) =>
        Object.keys(object)
          .filter((key) => key[0] !== '_')
          .sort(),
      ),
      request: [ctx.request.body, ctx.request.rawBody, ctx.params, ctx.request.params, ctx.captures, ctx.routerPath],
      route: [ctx._matchedRoute, ctx.matched?.at(-1)?.path, ctx.state.route?.path, ctx.state.route?.info],
      caller: [ctx.state.isAuthenticated, ctx.state.auth?.strategy.name, ctx.state.auth?.ability.can(`${TAG}.find`)],
      response: [ctx.status, ctx.type, ctx.response.get('Content-Security-Policy'), ctx.response.get('X-Powered-By')],
    });
    kit.code.global = async (ctx, next) => {
      kit.note(JSON.stringify(view(ctx)));
      await next();
      kit.note(JSON.stringify(view(ctx)));
      // None of this may reach a later request.
      ctx.params.spoiled = ctx.state.route.spoiled = ctx.request.body.spoiled = true;
      ctx.matched.length = 0;
    };
    await everyWay(kit, TAGS);
    await everyWay(kit, '/graphql', post({ query: QUERY }));
  },

  async 'a middleware that acts on one hit in many'(kit) {
    for (const [url, options] of [[TAGS], ['/graphql', post({ query: QUERY })]]) {
      for (const act of ACTS) {
        kit.code.global = undefined;
        for (let round = 0; round < 3; round += 1) await ask(kit, url, options);
        kit.code.global = act;
        await ask(kit, url, options);
      }
    }
  },

  async 'a middleware that uses the session on one hit in many'(kit) {
    await everyWay(kit, TAGS);
    kit.code.global = (ctx, next) => ((ctx.session.visits = 1), next());
    const cookies = async () => (await kit.send(TAGS)).headers['set-cookie']?.map((cookie) => cookie.split('=')[0]);
    kit.note(await cookies());
    kit.code.global = undefined;
    kit.note(await cookies());
  },

  async 'a middleware that reads or replaces a GraphQL body'(kit) {
    const request = post({ query: QUERY });
    await everyWay(kit, '/graphql', request);
    kit.code.global = (ctx, next) => ((ctx.request.body = { query: '{ categories { name } }' }), next());
    await ask(kit, '/graphql', request);
    kit.code.global = (ctx, next) => (ctx.req.on('data', (chunk) => kit.note(`${chunk}`)), next());
    await ask(kit, '/graphql', request);
  },

  async 'the access log'(kit) {
    kit.logs.length = 0;
    await everyWay(kit, TAGS);
    kit.code.global = (ctx) => ctx.throw(418);
    await ask(kit, TAGS);
    kit.note(kit.logs.filter((line) => line.startsWith('GET')).map((line) => line.replace(/\d+ ms/, '')));
  },
};

const withTracer = {
  async 'each request has its span, and the app’s spans are inside it'(kit) {
    const { spans, inSpan } = globalThis;
    const served = () => spans.getFinishedSpans().filter(({ kind }) => kind === 1);
    kit.code.documents = (_, next) => inSpan(next);
    for (const request of [[TAGS], ['/graphql', post({ query: QUERY })]]) {
      spans.reset();
      await everyWay(kit, ...request);
      await until('five spans', () => served().length >= 5);
      const traces = served().map((span) => span.spanContext().traceId);
      const own = spans.getFinishedSpans().filter(({ name }) => name === 'own');
      kit.note([traces.length, own.length > 0, own.every((span) => traces.includes(span.spanContext().traceId))]);
    }
  },
};

export const namesFor = (setup) =>
  Object.keys({ ...inEveryApp, ...(setup.hasGlobalMiddleware && withMiddlewares), ...(setup.preload && withTracer) });

export default { ...inEveryApp, ...withMiddlewares, ...withTracer };
