/**
 * Records what a handler reads of its request, beyond what the key holds. A stored response is served only to a
 * request that has the same values for those inputs.
 */
import type { OutgoingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';

import { currentContext } from '../../core/computation/context';
import type { Scope } from '../../core/computation/scope';
import type { Context } from '../koa';
import { isListed, type Query } from '../rest/query';
import { additionsTo, fingerprint, spellValue, valueOf } from './input';
import { Overrides } from './overrides';

/** In the key already, or Strapi's own scratch space. */
const NOT_INPUTS = new Set(['auth', 'route', 'isAuthenticated', '__documentServiceIdMap']);
const FROM_MIDDLEWARES = /^(?:state|context|request|req):/;
const watchedSockets = new WeakSet<Socket>();

/** An answer made for one address is not worth keeping. */
function watchAddress(socket: Socket): void {
  if (watchedSockets.has(socket)) return;
  watchedSockets.add(socket);
  const { remoteAddress } = socket;
  const get = (): string | undefined => (currentContext().scope?.refuse('reads-address'), remoteAddress);
  Object.defineProperty(socket, 'remoteAddress', { configurable: true, get });
}

export class Inputs {
  /** While true, reads are not recorded. */
  paused = false;
  /** Whether the code asked for the parsed query. */
  readQuery = false;
  #wrote = false;
  readonly #values = new Map<string, string | undefined>();
  readonly #written = new Set<string>();
  readonly #overrides = new Overrides();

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

  /** After `stop`: whether the code left something on the context, which a hit would not. */
  get changedContext(): boolean {
    const differs = ([input, value]: [string, string | undefined]): boolean =>
      FROM_MIDDLEWARES.test(input) && input !== 'state:*' && spellValue(valueOf(this.ctx, input)) !== value;
    return this.#wrote || [...this.#values].some(differs);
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

  /** `presets` are the response headers that middlewares have set so far. */
  watch(ignoredParameters: readonly string[], presets: OutgoingHttpHeaders): void {
    this.#watchAdditions();
    this.#watchUrl(ignoredParameters);
    this.#watchCookies();
    this.#watchHeaders();
    this.#watchPresets(presets);
    this.#watchState();
  }

  stop(): void {
    this.paused = true;
    this.#overrides.restore();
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

  #noteWrite(input: string): void {
    this.#written.add(input);
    this.#wrote = true;
  }

  /** Only a proxy sees the keys being listed. */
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
        if (typeof name === 'string' && counts(name)) this.#noteWrite(`${kind}:${name}`);
        return Reflect.set(target, name, value);
      },
    });
  }

  #watchAdditions(): void {
    // The read of a property that is not there cannot be seen, so which ones are there always counts.
    this.note('context:*');
    for (const [kind, target, names] of additionsTo(this.ctx)) {
      for (const name of names) {
        this.#overrides.observe(target, name, () => this.note(`${kind}:${name}`), {
          onWrite: () => this.#noteWrite(`${kind}:${name}`),
        });
      }
    }
  }

  #watchState(): void {
    const { ctx } = this;
    const { state } = ctx;
    const isCaller = (name: string): boolean =>
      name === 'user' && Boolean(state.user) && state.user === state.auth?.credentials;
    ctx.state = this.#proxy(state, 'state', (name) => !NOT_INPUTS.has(name) && !isCaller(name));
    this.#overrides.onRestore(() => (ctx.state = state));
  }

  #watchHeaders(): void {
    const { req, request } = this.ctx;
    const { headers } = req;
    req.headers = this.#proxy(headers, 'header', () => true);
    this.#overrides.onRestore(() => (req.headers = headers));

    const refuse = (reason: string) => (): void => void (this.paused || this.scope.refuse(reason));
    this.#overrides.observe(req, 'rawHeaders', refuse('reads-raw-headers'));
    this.#overrides.observe(request, 'ip', refuse('reads-address'));
    this.#overrides.observe(this.ctx, 'session', refuse('reads-session'));
    watchAddress(req.socket);
  }

  #watchPresets(presets: OutgoingHttpHeaders): void {
    const { res, response } = this.ctx;
    const read = (name: string): void => this.note(`preset:${name.toLowerCase()}`, () => presets[name.toLowerCase()]);
    const getHeader = res.getHeader.bind(res);
    const headers = (): object =>
      new Proxy(res.getHeaders(), {
        get: (all, name) => (typeof name === 'string' && read(name), Reflect.get(all, name) as unknown),
      });

    this.#overrides.replace(res, 'getHeader', { get: () => (name: string) => (read(name), getHeader(name)) });
    this.#overrides.replace(response, 'header', { get: headers });
  }

  #watchUrl(ignored: readonly string[]): void {
    const { request } = this.ctx;
    const prototype = Object.getPrototypeOf(request) as object;
    const guarded = new Set<Query>();

    // Ignored parameters are hidden from code that walks the query, and are inputs for code that asks for them.
    const guard = (query: Query): void => {
      guarded.add(query);
      for (const [name, value] of Object.entries(query).filter(([key]) => isListed(key, ignored))) {
        this.#overrides.observe(query, name, () => this.note(`query:${name}`, () => value), { enumerable: false });
      }
      this.#overrides.observeAbsent(
        query,
        (name) => isListed(name, ignored) && this.note(`query:${name}`, () => undefined),
      );
    };
    this.#overrides.replace(request, 'query', {
      get: () => {
        const query = this.#quietly(() => Reflect.get(prototype, 'query', request) as Query);
        if (ignored.length > 0 && !guarded.has(query)) guard(query);
        this.readQuery = true;
        return query;
      },
      set: (value) => this.#quietly(() => Reflect.set(prototype, 'query', value, request)),
    });

    const { url } = this.ctx.req;
    const noteUrl = (): void => this.note('url:', () => url);
    for (const name of ['querystring', 'url', 'originalUrl']) this.#overrides.observe(request, name, noteUrl);
    this.#overrides.observe(this.ctx, 'originalUrl', noteUrl);
    // Koa would answer `ctx.URL` from this, without reading the host again.
    Reflect.deleteProperty(request, 'memoizedURL');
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
    this.#overrides.replace(ctx, 'cookies', { get: () => Object.create(real(), { get: { value: get } }) as unknown });
  }
}
