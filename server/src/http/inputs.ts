/**
 * What a handler reads of its request, beyond what the key holds. Each input has a name and a value, and a stored
 * response is served only to a request that has the same values.
 */
import type { Socket } from 'node:net';

import { currentContext } from '../core/context';
import { digest, spell } from '../core/keys';
import type { Scope } from '../core/scope';
import type { Context } from './koa';
import { isListed, type Query } from './query';

/** What Koa, its router and Strapi's own middlewares put on a context and on its request. */
const STOCK_PROPERTIES = new Set(
  `request response app req res originalUrl state matched router captures params routerPath routerName _matchedRoute
   _matchedRouteName newRouterPath respond ctx _querycache _accept memoizedURL rawBody files`.split(/\s+/),
);
const IN_THE_KEY = new Set(['auth', 'route', 'isAuthenticated']);
const watchedSockets = new WeakSet<Socket>();

const addedTo = (target: object): string[] => Object.keys(target).filter((name) => !STOCK_PROPERTIES.has(name));

function valueOf(ctx: Context, input: string): unknown {
  const [kind, name] = [input.slice(0, input.indexOf(':')), input.slice(input.indexOf(':') + 1)];
  switch (kind) {
    case 'header':
      return name === '*' ? Object.keys(ctx.req.headers).sort() : ctx.req.headers[name];
    case 'state':
      return name === '*' ? Object.keys(ctx.state).sort() : Reflect.get(ctx.state, name);
    case 'context':
      return name === '*' ? [addedTo(ctx), addedTo(ctx.request)] : Reflect.get(ctx, name);
    case 'request':
      return Reflect.get(ctx.request, name);
    case 'cookie':
      return ctx.cookies.get(name, { signed: false });
    case 'query':
      return ctx.query[name];
    case 'preset':
      return ctx.res.getHeader(name);
    default:
      return ctx.req.url;
  }
}

/** Nothing for a value that is not plain data, and so cannot be compared. */
function spellValue(value: unknown): string | undefined {
  try {
    return value === undefined ? '' : spell(value);
  } catch {
    return undefined;
  }
}

/** A digest, so that no header or cookie is stored. */
const fingerprint = (values: readonly (string | undefined)[]): string => digest(JSON.stringify(values));

export function fingerprintOf(ctx: Context, names: readonly string[]): string {
  return fingerprint(names.map((name) => spellValue(valueOf(ctx, name))));
}

/** An answer made for one address is not worth keeping. */
function watchAddress(socket: Socket): void {
  if (watchedSockets.has(socket)) return;
  watchedSockets.add(socket);
  const { remoteAddress } = socket;
  const get = (): string | undefined => (currentContext().scope?.refuse('reads-address'), remoteAddress);
  Object.defineProperty(socket, 'remoteAddress', { configurable: true, get });
}

/** Records the inputs that code reads, from `watch` until `stop`. */
export class Inputs {
  /** While true, reads are not recorded. */
  paused = false;
  wroteState = false;
  readonly #values = new Map<string, string | undefined>();
  readonly #written = new Set<string>();
  readonly #undo: (() => void)[] = [];

  constructor(
    private readonly ctx: Context,
    private readonly scope: Scope,
  ) {}

  get names(): string[] {
    return [...this.#values.keys()];
  }

  get fingerprint(): string {
    return fingerprint([...this.#values.values()]);
  }

  note(input: string, value: () => unknown = () => valueOf(this.ctx, input)): void {
    if (this.paused || this.#values.has(input) || this.#written.has(input)) return;
    this.record(input, this.#quietly(value));
  }

  record(input: string, value: unknown): void {
    const spelled = spellValue(value);
    this.#values.set(input, spelled);
    if (spelled === undefined) this.scope.refuse('reads-state');
  }

  watchHeaders(): void {
    const { req } = this.ctx;
    const { headers } = req;
    req.headers = this.#proxy(headers, 'header', () => true);
    this.#undo.push(() => (req.headers = headers));

    const refuse = (reason: string) => (): void => void (this.paused || this.scope.refuse(reason));
    this.#onRead(req, 'rawHeaders', refuse('reads-raw-headers'));
    this.#onRead(this.ctx.request, 'ip', refuse('reads-address'));
    this.#onRead(this.ctx, 'session', refuse('reads-session'));
    watchAddress(req.socket);
  }

  watch(ignoredParameters: readonly string[]): void {
    const { ctx } = this;
    const { state, request } = ctx;
    this.note('context:*');
    for (const name of addedTo(ctx)) this.#onRead(ctx, name, () => this.note(`context:${name}`));
    for (const name of addedTo(request)) this.#onRead(request, name, () => this.note(`request:${name}`));
    this.#watchQuery(ignoredParameters);
    this.#watchCookies();
    this.watchHeaders();

    const isCaller = (name: string): boolean =>
      name === 'user' && Boolean(state.user) && state.user === state.auth?.credentials;
    ctx.state = this.#proxy(
      state,
      'state',
      (name) => !IN_THE_KEY.has(name) && !isCaller(name) && !name.startsWith('__'),
    );
    this.#undo.push(() => (ctx.state = state));
  }

  stop(): void {
    this.paused = true;
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }

  #quietly<T>(read: () => T): T {
    const { paused } = this;
    this.paused = true;
    try {
      return read();
    } finally {
      this.paused = paused;
    }
  }

  #proxy<T extends object>(target: T, kind: string, counts: (name: string) => boolean): T {
    const read = (name: string | symbol): void => {
      if (typeof name === 'string' && counts(name)) this.note(`${kind}:${name}`);
    };
    return new Proxy(target, {
      get: (_, name) => (read(name), Reflect.get(target, name)),
      has: (_, name) => (read(name), Reflect.has(target, name)),
      getOwnPropertyDescriptor: (_, name) => (read(name), Reflect.getOwnPropertyDescriptor(target, name)),
      ownKeys: () => (read('*'), Reflect.ownKeys(target)),
      set: (_, name, value) => {
        if (typeof name === 'string' && counts(name)) {
          this.#written.add(`${kind}:${name}`);
          this.wroteState = true;
        }
        return Reflect.set(target, name, value);
      },
    });
  }

  /** Replaces a property until `stop`. */
  #override(target: object, name: string, accessors: { get(): unknown; set(value: unknown): void }): void {
    const own = Object.getOwnPropertyDescriptor(target, name);
    Object.defineProperty(target, name, { configurable: true, enumerable: own?.enumerable, ...accessors });
    this.#undo.push(() => (own ? Object.defineProperty(target, name, own) : Reflect.deleteProperty(target, name)));
  }

  #onRead(target: object, name: string, noticed: () => void): void {
    const own = Object.getOwnPropertyDescriptor(target, name);
    // Stands where the property stood, with the target still as `this`.
    const original = Object.create(Object.getPrototypeOf(target) as object, own ? { [name]: own } : {}) as object;
    const isValue = own !== undefined && 'value' in own;
    this.#override(target, name, {
      get: () => (noticed(), isValue ? (own.value as unknown) : (Reflect.get(original, name, target) as unknown)),
      set: (value) => (isValue ? (own.value = value) : Reflect.set(original, name, value, target)),
    });
  }

  /** Ignored parameters are hidden from code that walks the query, and are inputs for code that asks for them. */
  #watchQuery(ignored: readonly string[]): void {
    const { request } = this.ctx;
    const given: Query = request.query;
    const prototype = Object.getPrototypeOf(request) as object;
    const isIgnored = (name: string | symbol): name is string => typeof name === 'string' && isListed(name, ignored);

    let query: Query = new Proxy(given, {
      get: (_, name) => (
        isIgnored(name) && this.note(`query:${name}`, () => given[name]),
        Reflect.get(given, name) as unknown
      ),
      ownKeys: () => Reflect.ownKeys(given).filter((name) => !isIgnored(name)),
    });
    this.#override(request, 'query', {
      get: () => query,
      set: (value) => {
        this.#quietly(() => Reflect.set(prototype, 'query', value, request));
        query = this.#quietly(() => Reflect.get(prototype, 'query', request) as Query);
      },
    });
    for (const name of ['querystring', 'url', 'originalUrl']) this.#onRead(request, name, () => this.note('url:'));
    this.#onRead(this.ctx, 'originalUrl', () => this.note('url:'));
  }

  /** By name, so that a cookie which nothing reads does not count. */
  #watchCookies(): void {
    const { ctx } = this;
    const real = (): Context['cookies'] =>
      Reflect.get(Object.getPrototypeOf(ctx) as object, 'cookies', ctx) as Context['cookies'];
    const get: Context['cookies']['get'] = (name, options) => {
      for (const cookie of [name, `${name}.sig`])
        this.note(`cookie:${cookie}`, () => real().get(cookie, { signed: false }));
      return this.#quietly(() => real().get(name, options));
    };
    this.#override(ctx, 'cookies', {
      get: () => Object.create(real(), { get: { value: get } }) as unknown,
      set: () => undefined,
    });
  }
}
