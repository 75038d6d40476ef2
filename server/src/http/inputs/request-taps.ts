/**
 * Sees what code reads of a request's headers, cookies and state, and tells whoever is listening. The same proxies stay
 * for the whole request, so code that keeps them, or uses them as keys, finds them unchanged.
 */
import type { Socket } from 'node:net';

import { currentContext } from '../../core/computation/context';
import type { Context } from '../koa';
import { cloneableProxy } from './cloning';
import type { Input } from './input';
import { Overrides } from './overrides';

/** Things that are one caller's own, or that cannot be told apart by name. */
export type PrivateRead = 'reads-address' | 'reads-raw-headers' | 'reads-session';

export interface ReadListener {
  read(input: Input): void;
  wrote(input: Input): void;
  readPrivate(what: PrivateRead): void;
  /** An `AsyncLocalStorage` is about to be given a value, or is asked for one. */
  enteringAsyncStore?(storage: AsyncStore): void;
  readAsyncStore?(storage: AsyncStore): void;
}

export interface AsyncStore {
  getStore(): unknown;
}

/** In the key already, or Strapi's own scratch space. */
const STOCK_STATE = new Set(['auth', 'route', '__documentServiceIdMap']);
const LANGUAGE_SYMBOL = /^Symbol\((?:Symbol|nodejs)\./;
/** Each socket that has been tapped → the taps of its latest request. */
const tappedSockets = new WeakMap<Socket, RequestTaps>();

/** A socket serves many requests, so this stays, and asks who is reading. */
function tapAddress(socket: Socket, taps: RequestTaps): void {
  const isTapped = tappedSockets.has(socket);
  tappedSockets.set(socket, taps);
  if (isTapped) return;
  const { remoteAddress } = socket;
  Object.defineProperty(socket, 'remoteAddress', {
    configurable: true,
    get() {
      const { scope } = currentContext();
      if (scope) scope.refuse('reads-address');
      else tappedSockets.get(socket)?.listener?.readPrivate('reads-address');
      return remoteAddress;
    },
  });
}

export class RequestTaps {
  /** Reads go unreported while there is none. */
  listener: ReadListener | undefined;
  readonly #overrides = new Overrides();
  #headers: object | undefined;
  #state: object | undefined;

  constructor(private readonly ctx: Context) {}

  /** Call before each stretch of the app's code, since the last may have replaced the headers or the state. */
  install(): void {
    const { ctx } = this;
    if (!this.#headers) {
      this.#tapCookies();
      this.#tapPrivate(ctx.req, 'rawHeaders', 'reads-raw-headers');
      this.#tapPrivate(ctx.request, 'ip', 'reads-address');
      this.#tapPrivate(ctx, 'session', 'reads-session');
      tapAddress(ctx.req.socket, this);
    }
    if (ctx.req.headers !== this.#headers) this.#headers = this.#tapObject(ctx.req, 'headers', 'header', () => true);
    if (ctx.state !== this.#state) this.#state = this.#tapObject(ctx, 'state', 'state', (name) => this.#counts(name));
  }

  remove(): void {
    this.listener = this.#headers = this.#state = undefined;
    this.#overrides.restore();
  }

  isOwnProperty(target: object, key: string | symbol): boolean {
    return this.#overrides.hasAdded(target, key);
  }

  quietly<T>(read: () => T): T {
    const { listener } = this;
    this.listener = undefined;
    try {
      return read();
    } finally {
      this.listener = listener;
    }
  }

  /** The signed-in user is in the key, as part of the caller. */
  #counts(name: string): boolean {
    if (name !== 'user') return !STOCK_STATE.has(name);
    const { user, auth } = this.quietly(() => ({ user: this.ctx.state.user, auth: this.ctx.state.auth }));
    return !user || user !== auth?.credentials;
  }

  /** Only a proxy sees the keys being listed, or tested for. */
  #tapObject(owner: object, property: string, kind: 'header' | 'state', counts: (name: string) => boolean): object {
    const target = Reflect.get(owner, property) as object;
    const report = (event: 'read' | 'wrote', key: string | symbol): void => {
      const name = String(key);
      if (this.listener && !LANGUAGE_SYMBOL.test(name) && counts(name)) this.listener[event]({ kind, name });
    };
    const trap =
      <Rest extends unknown[], Result>(event: 'read' | 'wrote', act: (key: string | symbol, ...rest: Rest) => Result) =>
      (_: object, key: string | symbol, ...rest: Rest): Result => {
        report(event, key);
        return act(key, ...rest);
      };

    const proxy = cloneableProxy(target, {
      get: trap('read', (key): unknown => Reflect.get(target, key)),
      has: trap('read', (key) => Reflect.has(target, key)),
      getOwnPropertyDescriptor: trap('read', (key) => Reflect.getOwnPropertyDescriptor(target, key)),
      set: trap('wrote', (key, value: unknown) => Reflect.set(target, key, value)),
      deleteProperty: trap('wrote', (key) => Reflect.deleteProperty(target, key)),
      defineProperty: trap('wrote', (key, to: PropertyDescriptor) => Reflect.defineProperty(target, key, to)),
      ownKeys: () => {
        this.listener?.read({ kind: `${kind}-names` });
        return Reflect.ownKeys(target);
      },
    });
    Reflect.set(owner, property, proxy);
    this.#overrides.onRestore(() => Reflect.get(owner, property) === proxy && Reflect.set(owner, property, target));
    return proxy;
  }

  #tapPrivate(target: object, name: string, what: PrivateRead): void {
    this.#overrides.observe(target, name, () => this.listener?.readPrivate(what));
  }

  /** By name, so that a cookie which nothing reads does not count. */
  #tapCookies(): void {
    const { ctx } = this;
    const tapped = new WeakSet<object>();
    const tap = (cookies: Context['cookies']): void => {
      const original = cookies.get.bind(cookies);
      const get: typeof original = (name, options) => {
        for (const cookie of [name, `${name}.sig`]) this.listener?.read({ kind: 'cookie', name: cookie });
        return this.quietly(() => original(name, options));
      };
      tapped.add(cookies);
      this.#overrides.assign(cookies, 'get', get);
    };
    // Koa makes the object on first use, from headers that a middleware may still change.
    const prototype = Object.getPrototypeOf(ctx) as object;
    this.#overrides.replace(ctx, 'cookies', {
      get: () => {
        const cookies = this.quietly(() => Reflect.get(prototype, 'cookies', ctx) as Context['cookies']);
        if (!tapped.has(cookies)) tap(cookies);
        return cookies;
      },
      set: (value) => Reflect.set(prototype, 'cookies', value, ctx),
    });
  }
}
