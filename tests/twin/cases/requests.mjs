/** Middlewares and handlers that use the request in ordinary ways. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHmac, randomUUID } from 'node:crypto';
import { serialize } from 'node:v8';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';

const TAG = 'api::tag.tag';
const EVENT = 'api::event.event';

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const sign = (text) => createHmac('sha256', 'secret').update(text).digest('base64url');
function issue(claims) {
  const text = `${encode({ alg: 'HS256' })}.${encode(claims)}`;
  return `${text}.${sign(text)}`;
}
function isValid(token = '') {
  const [head, payload, signature] = token.split('.');
  if (signature !== sign(`${head}.${payload}`)) return false;
  const { exp = Infinity, nbf = 0 } = JSON.parse(Buffer.from(payload, 'base64url'));
  return nbf * 1000 <= Date.now() && Date.now() < exp * 1000;
}

function post(value) {
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(value);
  const { message } = receiveMessageOnPort(port2);
  port1.close();
  return message;
}

async function expiringToken({ code, get, warm, setClock }, send, read) {
  const exp = Math.floor(Date.now() / 1000) + 600;
  const [path, headers] = send(issue({ exp }));
  code.handler = (ctx) => (isValid(read(ctx)) ? 'inside' : ctx.unauthorized());
  await warm(path, headers);
  setClock(exp * 1000 - 30_000);
  await get(path, headers, 'HIT');
  setClock(exp * 1000);
  await get(path, headers);
}

export default {
  async 'a tenant on Strapi’s auth'({ code, warm }) {
    code.middleware = (ctx, next) => {
      ctx.state.auth.tenant = ctx.get('User-Agent');
      return next();
    };
    code.handler = (ctx) => `for ${ctx.state.auth.tenant}`;
    for (const tenant of ['one', 'two', 'one']) await warm('/authenticated/:id', { 'user-agent': tenant });
  },

  async 'a change to one caller’s ability stays that caller’s'({ code, get, warm }) {
    code.middleware = (ctx, next) => {
      const { ability } = ctx.state.auth;
      if (ctx.get('X-Key')) ability.update([...ability.rules, { action: 'see secrets', subject: 'all' }]);
      return next();
    };
    code.handler = (ctx) => `secrets: ${ctx.state.auth.ability.can('see secrets')}`;
    await warm('/authenticated/:id', { 'x-key': 'member' });
    await get('/authenticated/:id');
  },

  async 'an auth of the app’s own shape'({ code, get }) {
    code.handler = (ctx) => `for ${JSON.stringify(ctx.state.auth?.userId)}`;
    const circular = { strategy: { name: 'users-permissions' }, ability: { rules: 5 } };
    for (const auth of [{ userId: 1 }, { userId: 2, strategy: null }, 'yes', null, true, circular]) {
      code.middleware = (ctx, next) => {
        ctx.state.auth = auth;
        return next();
      };
      await get('/guarded/:id', {}, 'unknown-auth');
    }
  },

  async 'a key that is revoked in the database'({ strapi, code, get, warm }) {
    const members = new WeakSet();
    const { id } = await strapi.db.query(TAG).create({ data: { slug: 'a-key' } });
    code.middleware = async (ctx, next) => {
      if (await strapi.db.query(TAG).findOne({ where: { slug: ctx.get('X-Key') } })) members.add(ctx);
      return next();
    };
    code.handler = (ctx) => `member: ${members.has(ctx)}`;
    await warm('/guarded/:id', { 'x-key': 'a-key' });
    await strapi.db.query(TAG).delete({ where: { id } });
    await get('/guarded/:id', { 'x-key': 'a-key' });
  },

  async 'a membership that is stamped on each visit, and then deleted'({ strapi, code, get }) {
    const members = new WeakSet();
    const { id } = await strapi.db.query(TAG).create({ data: { slug: 'b-key' } });
    code.middleware = async (ctx, next) => {
      const member = await strapi.db.query(TAG).findOne({ where: { slug: ctx.get('X-Key') } });
      if (member) await strapi.db.connection('tags').where({ id }).update({ name: 'seen' });
      if (member) members.add(ctx);
      return next();
    };
    code.handler = (ctx) => `member: ${members.has(ctx)}`;
    for (let visit = 0; visit < 3; visit += 1) await get('/guarded/:id', { 'x-key': 'b-key' });
    await strapi.db.query(TAG).delete({ where: { id } });
    await get('/guarded/:id', { 'x-key': 'b-key' });
  },

  async 'a membership that runs out'({ strapi, code, get, setClock }) {
    const [members, end] = [new WeakSet(), Date.now() + 600_000];
    await strapi.db.query(EVENT).create({ data: { name: 'c-key', showAt: new Date(end) } });
    code.middleware = async (ctx, next) => {
      if (await strapi.db.query(EVENT).count({ where: { name: ctx.get('X-Key'), showAt: { $gt: new Date() } } }))
        members.add(ctx);
      return next();
    };
    code.handler = (ctx) => `member: ${members.has(ctx)}`;
    await get('/guarded/:id', { 'x-key': 'c-key' });
    setClock(end + 1);
    await get('/guarded/:id', { 'x-key': 'c-key' });
  },

  async 'a middleware that falls back'({ strapi, code, get }) {
    const found = new WeakMap();
    code.handler = (ctx) => found.get(ctx);
    for (const column of ['missing', 'name']) {
      code.middleware = async (ctx, next) => {
        found.set(
          ctx,
          await strapi.db
            .connection('tags')
            .orderBy('id')
            .pluck(column)
            .catch(() => []),
        );
        return next();
      };
      await get('/guarded/:id');
    }
  },

  async 'a rate limiter and an audit log in the database'({ strapi, code, warm }) {
    const events = strapi.db.query(EVENT);
    await events.create({ data: { name: '127.0.0.1', views: 0 } });
    code.handler = () => 'limited';
    code.middleware = async (ctx, next) => {
      const { id, views } = await events.findOne({ where: { name: ctx.ip } });
      await next();
      await events.update({ where: { id }, data: { views: views + 1 } });
    };
    await warm('/guarded/:id?limited');
    code.middleware = (ctx, next) => events.create({ data: { name: ctx.get('X-Key') } }).then(next);
    await warm('/guarded/:id?audited', { 'x-key': 'a' });
  },

  async 'request ids and loggers, kept in the usual ways and read in order to log'({ strapi, code, get }) {
    const storage = new AsyncLocalStorage();
    const stores = [
      () => new Map([['requestId', randomUUID()]]),
      () => ({ correlationId: randomUUID(), service: 'cms' }),
      (ctx) => ({ log: strapi.log.child({ agent: ctx.get('User-Agent') }) }),
    ];
    code.handler = (ctx) => Boolean(storage.getStore() && ctx.state.requestId && ctx.log.info);
    for (const [index, storeOf] of stores.entries()) {
      code.global = (ctx, next) => {
        ctx.state.requestId = randomUUID();
        ctx.log = strapi.log.child({});
        return storage.run(storeOf(ctx), next);
      };
      await get(`/open/:id?${index}`, { 'user-agent': 'ann' }, 'MISS');
      await get(`/open/:id?${index}`, { 'user-agent': 'bob' }, 'HIT');
    }
  },

  async 'settings that a middleware makes on the cookies'({ code, get }) {
    code.global = (ctx, next) => {
      ctx.cookies.secure = true;
      return next();
    };
    code.handler = (ctx) => {
      ctx.cookies.set('a', 'b', { secure: true, signed: false });
      return 'set';
    };
    for (const route of ['open', 'uncached']) await get(`/${route}/:id`);
  },

  async 'a tenant that is taken out of the path'({ code, warm }) {
    const tenants = new WeakMap();
    code.global = (ctx, next) => {
      const [, tenant, rest] = /^\/api\/(\w+)(.*)/.exec(ctx.path);
      tenants.set(ctx, tenant);
      ctx.path = `/api${rest}`;
      return next();
    };
    code.handler = (ctx) => `for ${tenants.get(ctx)}`;
    for (const tenant of ['one', 'two']) await warm(`/${tenant}/open/:id`);
  },

  async 'a logger, a rate limiter and a tracer share one cached response'({ strapi, code, get }) {
    const [trace, counts] = [new AsyncLocalStorage(), new Map()];
    code.global = (ctx, next) => {
      const requestId = ctx.get('X-Request-Id') || ctx.get('traceparent') || randomUUID();
      const address = ctx.get('X-Forwarded-For') || ctx.ip;
      counts.set(address, (counts.get(address) ?? 0) + 1);
      ctx.set('X-RateLimit-Remaining', `${100 - counts.get(address)}`);
      Object.assign(ctx.state, { requestId, began: Date.now() });
      ctx.log = { agent: ctx.headers['user-agent'], url: ctx.url, write: () => undefined };
      const { end } = ctx.res;
      ctx.res.end = (...args) => end.apply(ctx.res, args);
      return trace.run({ requestId }, next);
    };
    code.handler = () => {
      strapi.log.info(`Serving ${trace.getStore().requestId}`);
      return strapi.db.query(TAG).count();
    };
    for (const path of ['/open/:id', '/tags?sort=name']) {
      await get(path, {}, 'MISS');
      for (const who of ['ann', 'bob']) {
        const headers = {
          'user-agent': who,
          'x-request-id': `id-of-${who}`,
          'x-forwarded-for': `10.0.0.${who.length}`,
        };
        await get(path, headers, 'HIT');
        await get(path, { from: '127.0.0.2', traceparent: who }, 'HIT');
      }
    }
  },

  async 'a request id from an async store that is put into the answer'({ code, get }) {
    const trace = new AsyncLocalStorage();
    code.global = (ctx, next) => trace.run({ requestId: ctx.get('X-Request-Id') }, next);
    code.handler = () => ({ trace: trace.getStore().requestId });
    for (const id of ['first-id', 'second-id']) await get('/open/:id', { 'x-request-id': id }, 'MISS');
  },

  'the expiry of a JWT in a header invalidates the cached response': (kit) =>
    expiringToken(
      kit,
      (token) => ['/open/:id', { authorization: `Bearer ${token}` }],
      (ctx) => ctx.get('Authorization').slice(7),
    ),

  'the expiry of a JWT in a cookie invalidates the cached response': (kit) =>
    expiringToken(
      kit,
      (token) => ['/open/:id', { cookie: `token=${token}` }],
      (ctx) => ctx.cookies.get('token', { signed: false }),
    ),

  'the expiry of a JWT in the URL invalidates the cached response': (kit) =>
    expiringToken(
      kit,
      (token) => [`/open/:id?token=${token}`],
      (ctx) => ctx.query.token,
    ),

  async 'a JWT that is not valid yet'({ code, get, warm, setClock }) {
    const nbf = Math.floor(Date.now() / 1000) + 600;
    const headers = { 'x-token': issue({ nbf }) };
    code.handler = (ctx) => `member: ${isValid(ctx.get('X-Token'))}`;
    await warm('/open/:id', headers);
    setClock(nbf * 1000);
    await get('/open/:id', headers);
  },

  async 'a credential whose end cannot be read lasts a minute'({ code, get, warm, setClock }) {
    const end = Date.now() + 120_000;
    code.handler = (ctx) => `member: ${ctx.get('Authorization') === 'Key abc' && Date.now() < end}`;
    await warm('/open/:id', { authorization: 'Key abc' });
    setClock(end);
    await get('/open/:id', { authorization: 'Key abc' });
  },

  async 'the order of parameters, for a custom handler'({ code, warm }) {
    code.handler = (ctx) => JSON.stringify(ctx.query);
    for (const query of ['order[name]=desc&order[x]=asc', 'order[x]=asc&order[name]=desc', 'a=1&b=2', 'b=2&a=1'])
      await warm(`/open/:id?${query}`);
    for (const query of ['filters[a]=1&filters[b]=2', 'filters[b]=2&filters[a]=1']) await warm(`/open/:id?${query}`);
  },

  async 'what the handler does to the query and the parameters'({ code, warm }) {
    code.global = async (ctx, next) => {
      await next();
      ctx.set('X-Seen', JSON.stringify([ctx.query, ctx.querystring, ctx.params]));
    };
    const edits = [
      (ctx) => (ctx.query.locale = 'fr'),
      (ctx) => delete ctx.query.page,
      (ctx) => (ctx.query = { ...ctx.query, populate: { seo: true } }),
      (ctx) => (ctx.query.filters.name = new Date(0)),
      (ctx) => (ctx.params.id = 'other'),
    ];
    for (const [index, edit] of edits.entries()) {
      code.handler = (ctx) => {
        edit(ctx);
        return 'edited';
      };
      await warm(`/open/:id?page=${index}&filters[name]=a`);
    }
  },

  async 'what the handler leaves anywhere else'({ code, get }) {
    const objects = [(ctx) => ctx.res, (ctx) => ctx.response, (ctx) => ctx.req.headers, (ctx) => ctx.state.route];
    for (const [index, objectOf] of objects.entries()) {
      for (const key of ['note', Symbol('note')]) {
        code.global = async (ctx, next) => {
          await next();
          ctx.set('X-Note', `${objectOf(ctx)[key]}`);
        };
        code.handler = (ctx) => (objectOf(ctx)[key] = 'noted');
        for (let round = 0; round < 2; round += 1) await get(`/open/:id?${index}${typeof key}`, {}, 'sets-state');
      }
    }
  },

  async 'cloning the state and the headers'({ code, get }) {
    const copy = (ctx) => ({
      session: Object.assign(new (class Session {})(), { headers: ctx.headers }),
      list: [new Map([[1, ctx.headers]])],
    });
    for (const [index, clone] of [structuredClone, post, (value) => serialize(value).length > 0 && value].entries()) {
      code.global = (ctx, next) => {
        ctx.state.early = clone(ctx.state) && clone(ctx.headers)['x-own'];
        return next();
      };
      code.handler = (ctx) => `${ctx.state.early} ${clone(copy(ctx)).list[0].get(1)['x-own']}`;
      for (const own of ['one', 'two', 'one']) await get(`/open/:id?${index}`, { 'x-own': own });
    }
  },

  async 'frozen objects and getters that throw'({ code, get }) {
    code.global = (ctx, next) => {
      ctx.state.settings = Object.freeze({
        get broken() {
          throw new Error('Not for you.');
        },
        name: 'a',
      });
      ctx.state.loop = { state: ctx.state };
      Object.freeze(ctx.query);
      return next();
    };
    code.handler = (ctx) => `${ctx.state.settings.name} ${Boolean(ctx.state.loop)} ${ctx.query.utm_source}`;
    for (const source of ['one', 'two']) await get(`/open/:id?utm_source=${source}`);
  },

  async 'a status that is the route’s own'({ strapi, code, warm }) {
    code.handler = (ctx) =>
      strapi.documents(EVENT).count({ status: 'published', filters: { name: `${ctx.query.status}` } });
    for (const query of ['status=open', 'status[stories]=published']) await warm(`/open/:id?${query}`);
  },

  async 'a status by type, for a handler that reads drafts whatever it is asked'({ strapi, code, warm }) {
    code.handler = () => strapi.documents(EVENT).count();
    await warm('/open/:id?status[events]=published');
  },

  async 'a status that is passed on to Strapi'({ strapi, code, get, warm }) {
    await strapi.documents(EVENT).create({ data: { name: 'a draft' } });
    code.handler = (ctx) => strapi.documents(EVENT).count({ status: ctx.query.status });
    for (const status of ['draft', 'open', 'draft']) await get(`/open/:id?status=${status}`, {}, 'draft');
    await get('/open/:id?status[events]=published', {}, 'draft');
    await warm('/open/:id?status=published');
  },
};
