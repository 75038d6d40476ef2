/** Guards that stand where Strapi's own code does, or look like it. Each refuses a caller once `denied` names it. */
import { AsyncLocalStorage } from 'node:async_hooks';

import { createGate } from '../../support/gate.mjs';

const { guardsListener } = JSON.parse(process.env.TWIN_SETUP ?? '{}');
const TAGS = '/tags?sort=name&fields=name';
const agents = new AsyncLocalStorage();
let denied;

const guard = (name) => (ctx, next) => (denied === name ? ctx.unauthorized() : next());

globalThis.registerEarly = (strapi) => {
  const auth = strapi.get('auth');
  if (guardsListener) {
    const { routes } = strapi.server;
    const guarded = (route) =>
      route.path === '/authors'
        ? { ...route, config: { ...route.config, middlewares: [...(route.config.middlewares ?? []), guard('routes')] } }
        : route;
    strapi.server.routes = (added) =>
      routes.call(strapi.server, added.routes ? { ...added, routes: added.routes.map(guarded) } : added);
    strapi.server.router.param('id', (_, __, next) => next());
    return;
  }
  const { verify } = auth;
  auth.verify = (...args) => (denied === 'verify' ? Promise.reject(new Error('Refused.')) : verify(...args));
  strapi.get('middlewares').set('strapi::poweredBy', () => guard("one of Strapi's names"));
};

export function register(strapi) {
  if (!guardsListener) {
    strapi.server.use((ctx, next) => (denied === 'source' ? ctx.unauthorized() : strapi.requestContext.run(ctx, next)));
    return;
  }
  for (const name of ['dispatch', 'allowedMethods'])
    strapi.server.router.use('/api/categories', Object.defineProperty(guard(name), 'name', { value: name }));

  const { httpServer } = strapi.server;
  httpServer.on('connection', (socket) => (socket.isOffice = socket.remoteAddress === '127.0.0.2'));
  const [koa] = httpServer.listeners('request');
  httpServer.removeAllListeners('request').on('request', (req, res) => {
    if (denied === 'listener') return res.writeHead(401).end();
    const agent = req.headers['user-agent'];
    return agents.run(req.url.includes('instance') ? new URL(`http://${agent}`) : agent, koa, req, res);
  });
}

export default {
  async refuses({ warm, get, note }, { name, path = TAGS }) {
    await warm(path);
    denied = name;
    const { status } = await get(path).finally(() => (denied = undefined));
    note(status);
    if (status === 200) throw new Error(`${name} has not refused.`);
  },

  async 'what a listener puts in an async store'({ code, warm, get }) {
    code.handler = () => `for ${agents.getStore()}`;
    for (const agent of ['ann', 'bob']) await warm('/open/:id', { 'user-agent': agent });
    for (const agent of ['ann', 'ann', 'bob']) await get('/open/:id?instance', { 'user-agent': agent }, 'reads-state');
  },

  async 'what a listener puts on a socket'({ code, warm }) {
    code.handler = (ctx) => `office: ${ctx.req.socket.isOffice}`;
    for (const from of ['127.0.0.2', '127.0.0.3']) await warm('/open/:id', { from });
  },

  async 'stock requests that overlap'({ strapi, send, record, get, note }) {
    const paths = [TAGS, '/homepage?fields=id', '/articles?sort=slug&fields=title'];
    const gate = createGate();
    let arrived = 0;
    // No controller reads its list until each has got that far.
    const { validate } = strapi.contentAPI;
    const { query } = validate;
    validate.query = async (...args) => (
      await ((arrived += 1) === paths.length ? gate.open() : gate.wait()),
      query(...args)
    );
    for (const answer of await Promise.all(paths.map((path) => send(path)))) record(answer, 'MISS');
    validate.query = query;
    note(arrived);
    for (const path of paths) await get(path, {}, 'HIT');
    await strapi.db.query('api::tag.tag').updateMany({ where: { name: 'second' }, data: { name: 'edited' } });
    await get(TAGS, {}, 'MISS');
    for (const path of paths.slice(1)) await get(path);
  },

  async blocker({ strapi, note, isCached, results }) {
    note('asked');
    if (isCached)
      results.blocker = (await strapi.plugin('cache-flag').service('operations').status()).frontLane.blocker;
  },
};
