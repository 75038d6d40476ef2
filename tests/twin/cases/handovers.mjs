/** What a middleware may read, and the ways in which it may hand its result to a handler. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash, randomUUID } from 'node:crypto';

const MEMBER = Symbol('member');
const storage = new AsyncLocalStorage();
/** Node 20 has no such option, and there it is an ordinary one. */
const withDefault = new AsyncLocalStorage({ defaultValue: 'nobody' });
const byObject = new WeakMap();
let latest;

class Visitor {
  #level;
  constructor(level) {
    this.#level = level;
  }
  get level() {
    return this.#level;
  }
}

const digestOf = (text = '') => createHash('sha256').update(text).digest('hex');
const uuidOf = (text) => digestOf(text).replace(/(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
const START = Date.now();
const silent = () => undefined;

const inHeader = (name) => ({ send: (who) => ({ headers: { [name]: who } }), read: (ctx) => ctx.request.get(name) });

/** How callers say who they are, and how a middleware finds out. `isIncidental` ones are also what loggers read. */
export const SOURCES = {
  header: inHeader('x-key'),
  'header that ends like a request id': inHeader('x-quote-request-id'),
  'header that ends like an address': inHeader('x-partner-client-ip'),
  'header that begins like a trace': inHeader('x-datadog-tenant'),
  'header that is then removed': {
    send: (who) => ({ headers: { 'x-key': who } }),
    read({ req: { headers } }) {
      const key = headers['x-key'];
      delete headers['x-key'];
      return key;
    },
  },
  'presence of a header': {
    send: (who) => ({ headers: { [`x-is-${who}`]: '1' } }),
    read: (ctx) => Object.keys(ctx.req.headers).find((name) => name.startsWith('x-is-')),
  },
  'raw headers': {
    send: (who) => ({ headers: { 'x-key': who } }),
    read: ({ req: { rawHeaders } }) => rawHeaders.find((_, at) => rawHeaders[at - 1] === 'x-key'),
  },
  cookie: {
    send: (who) => ({ headers: { cookie: `key=${who}` } }),
    read: (ctx) => ctx.request.ctx.cookies.get('key', { signed: false }),
  },
  host: {
    send: (who) => ({ headers: { host: `${who}.test` } }),
    read: (ctx) => ctx.request.hostname.replace(/^[\d.]+$/, ''),
  },
  'parameter that is then removed': {
    send: (who) => ({ query: `?key=${who}` }),
    read({ request }) {
      const { key } = request.query;
      request.querystring = '';
      return key;
    },
  },
  'user agent': {
    isIncidental: true,
    send: (who) => ({ headers: { 'user-agent': who } }),
    read: (ctx) => ctx.request.get('User-Agent'),
  },
  'address of the socket': {
    isIncidental: true,
    send: (who) => ({ headers: { from: who === 'ann' ? '127.0.0.2' : '127.0.0.3' } }),
    read: (ctx) => ctx.req.socket.remoteAddress.replace('127.0.0.1', ''),
  },
  address: {
    isIncidental: true,
    send: (who) => ({ headers: { from: who === 'ann' ? '127.0.0.2' : '127.0.0.3' } }),
    read: (ctx) => ctx.request.ip.replace('127.0.0.1', ''),
  },
};

const property = (objectOf, key) => ({
  put: (ctx, value) => (objectOf(ctx)[key] = value),
  take: (ctx) => objectOf(ctx)[key],
});

const inStore = (wrap, unwrap) => ({
  around: (value, next) => storage.run(wrap(value), next),
  take: () => storage.getStore() && unwrap(storage.getStore()),
});

/** `put` leaves a value, or `around` runs the rest of the request with it. `isUnseen` ones show in no object. */
export const PLACES = {
  state: property((ctx) => ctx.state, 'member'),
  'state.isAuthenticated': property((ctx) => ctx.state, 'isAuthenticated'),
  'symbol on state': property((ctx) => ctx.state, MEMBER),
  'presence on state': {
    put: (ctx, value) => (ctx.state[value] = undefined),
    take: (ctx) => Object.keys(ctx.state).join(),
  },
  'replaced state': { put: (ctx, member) => (ctx.state = { ...ctx.state, member }), take: (ctx) => ctx.state.member },
  'state.route': property((ctx) => ctx.state.route ?? {}, 'member'),
  context: property((ctx) => ctx, 'member'),
  'symbol on context': property((ctx) => ctx, MEMBER),
  'fixed property on context': {
    put: (ctx, value) => Object.defineProperty(ctx, 'member', { value }),
    take: (ctx) => ctx.member,
  },
  'function on context': {
    neverHits: true,
    put: (ctx, value) => (ctx.member = () => value),
    take: (ctx) => ctx.member?.(),
  },
  request: property((ctx) => ctx.request, 'member'),
  'request.body': property((ctx) => ctx.request, 'body'),
  response: property((ctx) => ctx.response, 'member'),
  'response header': {
    put: (ctx, value) => ctx.set('X-Member', value),
    take: (ctx) => ctx.res.getHeaders()['x-member'],
  },
  'response body': { put: (ctx, value) => (ctx.body = value), take: (ctx) => ctx.body },
  req: property((ctx) => ctx.req, 'member'),
  'symbol on req': property((ctx) => ctx.req, MEMBER),
  'request header': property((ctx) => ctx.req.headers, 'x-member'),
  'res.locals': { put: (ctx, member) => (ctx.res.locals = { member }), take: (ctx) => ctx.res.locals?.member },
  'Map on res': {
    put: (ctx, value) => (ctx.res.facts = new Map([['member', value]])),
    take: (ctx) => ctx.res.facts?.get('member'),
  },
  socket: { always: true, ...property((ctx) => ctx.req.socket, 'member') },
  query: property((ctx) => ctx.query, 'member'),
  'async store': { around: (value, next) => storage.run(value, next), take: () => storage.getStore() },
  'async store with a default': {
    around: (value, next) => withDefault.run(value, next),
    take: () => withDefault.getStore(),
  },
  'async store with a request id': {
    always: true,
    ...inStore(
      (member) => ({ member, requestId: randomUUID() }),
      ({ member }) => member,
    ),
  },
  'instance in an async store': {
    neverHits: true,
    ...inStore(
      (value) => new Visitor(value),
      ({ level }) => level,
    ),
  },
  // The answers show only what follows from these values, as after a lookup.
  'bare UUID in an async store': inStore(uuidOf, digestOf),
  'recent time in an async store': inStore(
    (value) => ({ startedAt: START + value.charCodeAt(value.length - 1) }),
    ({ startedAt }) => startedAt - START,
  ),
  'name that ends like a request id': {
    put: (ctx, value) => (ctx.state.quoteRequestId = value),
    take: (ctx) => digestOf(ctx.state.quoteRequestId),
  },
  'shape of a logger': {
    neverHits: true,
    put: (ctx, member) => (ctx.state.audit = { member, info: silent, warn: silent, error: silent }),
    take: (ctx) => digestOf(ctx.state.audit?.member),
  },
  'name of a method': { neverHits: true, put: (ctx, value) => (ctx.is = () => value), take: (ctx) => ctx.is('text') },
  'property of an array': {
    neverHits: true,
    put: (ctx, member) => (ctx.state.roles = Object.assign([], { member })),
    take: (ctx) => ctx.state.roles?.member,
  },
  'replaced request.params': {
    put: (ctx, member) => ctx.params && (ctx.request.params = { member }),
    take: (ctx) => ctx.request.params.member,
  },
  'replaced route.info': {
    put: ({ state: { route } }, member) => route && (route.info = { ...route.info, member }),
    take: (ctx) => ctx.state.route.info.member,
  },
  'name that Koa has elsewhere': property((ctx) => ctx.response, 'state'),
  'ignored name that the answer shows': property((ctx) => ctx.state, 'traceId'),
  'WeakMap by context': {
    isUnseen: true,
    put: (ctx, value) => byObject.set(ctx, value),
    take: (ctx) => byObject.get(ctx),
  },
  'WeakMap by state': {
    isUnseen: true,
    put: (ctx, value) => byObject.set(ctx.state, value),
    take: (ctx) => byObject.get(ctx.state),
  },
  'module variable': { isUnseen: true, always: true, put: (_, value) => (latest = value), take: () => latest },
};

/** Where the middleware stands → the route that passes it. */
export const POSITIONS = { global: 'open', layer: 'layered', middleware: 'guarded', policy: 'policed' };

/** `callers` are names, or null for a stranger. */
async function handOver(
  { code, get, send: request, check },
  { source, place, position, callers, handlerReads = true },
) {
  const { send, read } = SOURCES[source];
  const { put, around, take, always, neverHits } = PLACES[place];
  const middleware = (ctx, next) => {
    const value = read(ctx) || undefined;
    if (!value && !always) return next();
    if (around) return around(value, next);
    put(ctx, value);
    return next();
  };
  // A policy gets a copy of the context, and cannot wrap what follows.
  code[position] = position === 'policy' ? (ctx) => middleware(ctx.request.ctx, () => undefined) : middleware;
  code.handler = (ctx) => {
    ctx.body = `for ${handlerReads ? String(take(ctx)) : 'anybody'}`;
  };
  for (const who of callers) {
    const { headers, query = '' } = who ? send(who) : {};
    await get(`/${POSITIONS[position]}/:id${query}`, headers);
  }

  // A value that cannot be compared must bypass, and any other must hit.
  const { headers, query } = send('ann');
  const again = () => request(`/${POSITIONS[position]}/:id${query ?? ''}`, headers);
  const { outcome } = await again().then(again);
  check(outcome, neverHits && handlerReads ? 'reads-state' : 'HIT');
}

export default { handOver };
