/** Code that looks like something harmless, by its name, its shape or its text, and is not. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { text } from 'node:stream/consumers';

const TAG = 'api::tag.tag';

class Viewer {
  #isMember;
  constructor(isMember) {
    this.#isMember = isMember;
  }
  mayRead() {
    return this.#isMember;
  }
}

const withBody = (body) => ({ body, 'content-length': body.length });

async function expectAdvice({ strapi, logs, check, isCached }, route, advice) {
  if (!isCached) return;
  const { runtimeOf } = await import('../../../dist/server/runtime.js');
  const figures = runtimeOf(strapi)
    .statistics.routes.list()
    .find(({ name }) => name === route);
  check(JSON.stringify(figures.advice), JSON.stringify(advice));
  check(logs.filter((line) => line.includes(`gets no hits for one of its inputs. On ${route},`)).length, 1);
}

export default {
  async 'a viewer with a private field, who then signs out'({ code, get }) {
    const storage = new AsyncLocalStorage();
    let isSignedIn = true;
    code.global = (_, next) => storage.run(new Viewer(isSignedIn), next);
    code.handler = () => `member: ${storage.getStore().mayRead()}`;
    for (let round = 0; round < 3; round += 1) await get('/open/:id', {}, 'reads-state');
    isSignedIn = false;
    await get('/open/:id');
  },

  async 'a store that is entered only for phones, and has a default'({ code, warm }) {
    const storage = new AsyncLocalStorage({ defaultValue: 'desktop' });
    code.global = (ctx, next) => (ctx.get('User-Agent') === 'phone' ? storage.run('phone', next) : next());
    code.handler = () => `for ${storage.getStore()}`;
    for (const agent of ['other', 'phone', 'other']) await warm('/open/:id', { 'user-agent': agent });
  },

  async 'a store that is entered with enterWith, on a connection that stays open'({ code, get }) {
    const storage = new AsyncLocalStorage();
    code.global = (ctx, next) => (storage.enterWith(new Viewer(ctx.get('User-Agent') === 'member')), next());
    code.handler = () => `member: ${storage.getStore().mayRead()}`;
    for (const agent of ['member', 'member', 'member', 'other']) await get('/open/:id', { 'user-agent': agent });
  },

  async 'a store of the handler’s own'({ code, warm }) {
    const storage = new AsyncLocalStorage();
    code.handler = () => storage.run(new Viewer(true), () => `member: ${storage.getStore().mayRead()}`);
    await warm('/open/:id');
  },

  async 'a row that is looked up by a header that ends like a request id'({ strapi, code, warm }) {
    await strapi.db
      .query(TAG)
      .createMany({ data: ['one', 'two'].map((id) => ({ name: `quote of ${id.length}${id[0]}`, slug: `q-${id}` })) });
    code.global = (ctx, next) => ((ctx.state.quoteRequestId = ctx.get('X-Quote-Request-Id')), next());
    code.handler = async (ctx) =>
      (await strapi.db.query(TAG).findOne({ where: { slug: ctx.state.quoteRequestId } })).name;
    for (const id of ['q-one', 'q-two']) await warm('/open/:id', { 'x-quote-request-id': id });
  },

  async 'a handler that overwrites what a middleware has left'({ code, get }) {
    code.global = (ctx, next) => ((ctx.note = 'before'), next().then(() => ctx.set('X-Note', ctx.note)));
    code.handler = (ctx) => (ctx.note = 'after');
    await get('/open/:id', {}, 'sets-state');
  },

  async 'the body of a GET'({ code, get, warm }) {
    code.handler = async (ctx) => `got ${await text(ctx.req)}`;
    await warm('/open/:id');
    for (const body of ['one', 'two']) await get('/open/:id', withBody(body), 'has-body');
    await get('/open/:id', { 'transfer-encoding': 'chunked', body: 'three' }, 'has-body');
  },

  async 'each way to an ignored parameter'({ code, warm }) {
    const ways = [
      (ctx) => ctx.req.url,
      (ctx) => ctx.url,
      (ctx) => ctx.originalUrl,
      (ctx) => ctx.search,
      (ctx) => ctx.URL.search,
      (ctx) => (ctx.path, ctx.req._parsedUrl.query),
      (ctx) => ctx.query.utm_source,
      (ctx) => 'utm_source' in ctx.query,
      (ctx) => Object.values(ctx.query),
      (ctx) => ({ ...ctx.query }),
      (ctx) => structuredClone(ctx.query),
    ];
    for (const [index, way] of ways.entries()) {
      code.handler = (ctx) => `link: ${JSON.stringify(way(ctx))}`;
      for (const more of ['', '&utm_source=one', '&utm_source=two']) await warm(`/open/:id?way=${index}${more}`);
    }
  },

  async 'an ignored parameter that nothing reads'({ code, get }) {
    code.handler = (ctx) => `${ctx.path} ${ctx.query.page}`;
    await get('/open/:id?page=1&utm_source=one', {}, 'MISS');
    await get('/open/:id?page=1&utm_source=two', {}, 'HIT');
  },

  async 'a body that JSON would not give back as it was'({ code, warm }) {
    const shared = { count: 0 };
    const bodies = [[{ a: 1, b: undefined }], [{ a: -0 }], [{ list: new Array(2) }], [shared, shared]];
    code.global = async (ctx, next) => {
      await next();
      const cell = (value) => (Array.isArray(value) ? Object.keys(value).length : 1 / value);
      const [first, last] = [ctx.body.rows[0], ctx.body.rows.at(-1)];
      ctx.type = 'csv';
      ctx.body = `${Object.keys(first)}\n${Object.values(first).map(cell)}\n${first === last}`;
    };
    for (const [index, rows] of bodies.entries()) {
      code.handler = () => ({ rows });
      await warm(`/open/:id?${index}`);
    }
  },

  async 'a body that is marked with a symbol'({ code, get }) {
    const RAW = Symbol('raw');
    code.global = (ctx, next) => next().then(() => (ctx.body = ctx.body[RAW] ? ctx.body : { wrapped: ctx.body }));
    code.handler = () => ({ a: 1, [RAW]: true });
    for (let round = 0; round < 2; round += 1) await get('/open/:id', {}, 'not-plain-data');
  },

  async 'a middleware that wraps setHeader'({ code, warm }) {
    code.global = ({ res }, next) => {
      const { setHeader } = res;
      res.setHeader = (name, value) => setHeader.call(res, name, name === 'X-Own' ? 'seen' : value);
      return next();
    };
    code.handler = (ctx) => (ctx.set('X-Own', 'unseen'), 'wrapped');
    await warm('/open/:id');
  },

  async 'routes of the app’s own under Strapi’s paths for users'({ code, get, warm }) {
    code.handler = (ctx) => ctx.path;
    for (const path of ['/users/me/offers/:id', '/auth/offers/of/:id']) await warm(path);
    await get('/users/me');
  },

  async 'the log and the Routes tab name an input that differs each time'(kit) {
    const storage = new AsyncLocalStorage();
    const setting = (list, name) => `responses.${list}: [...defaults.${list}, '${name}']`;
    const apps = [
      ['the header x-nonce', setting('ignoreHeaders', 'x-nonce'), (ctx, next) => (ctx.get('X-Nonce'), next())],
      ['ctx.state.began', setting('ignoreState', 'began'), (ctx, next) => ((ctx.state.began = randomUUID()), next())],
      [
        'id in an AsyncLocalStorage',
        setting('ignoreState', 'id'),
        (_, next) => storage.run({ site: 1, id: randomUUID() }, next),
      ],
      [
        'ctx.state.began',
        setting('ignoreState', 'began'),
        (ctx, next) => ((ctx.state.began = () => 1), next()),
        'incomparable',
      ],
    ];
    kit.code.handler = (ctx) => `${Boolean(ctx.state.began ?? storage.getStore())}`;
    for (const [index, [input, line, middleware, cause = 'differs']] of apps.entries()) {
      kit.code.global = middleware;
      for (let round = 0; round < 12; round += 1) await kit.get(`/varying-${index}/:id`, { 'x-nonce': randomUUID() });
      await expectAdvice(kit, `/api/varying-${index}/:id`, { input, setting: line, cause });
    }
  },
};
