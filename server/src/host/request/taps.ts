/**
 * Reports reads of a request's headers, cookies and state to the current listener. For that, `ctx.headers` and
 * `ctx.state` are proxies during a request that may be cached. The same proxies stay for the whole request, so code
 * that keeps them, or uses them as map keys, finds them unchanged.
 */
import type { Socket } from 'node:net';

import { currentContext } from '../../core/computation/context';
import { createSlot } from '../../core/support/slot';
import type { Context } from '../koa';
import { TARGET } from '../node/cloning';
import type { Patches } from '../patches';
import type { Input } from './input';

/** Reads of data that is private to one caller, or that cannot be tracked by name. */
export type PrivateRead = 'reads-address' | 'reads-raw-headers' | 'reads-session';

export interface ReadListener {
  read(input: Input): void;
  wrote(input: Input): void;
  readPrivate(what: PrivateRead): void;
  readAsyncStore?(storage: AsyncStore): void;
}

export interface AsyncStore {
  getStore(): unknown;
}

/** Keys of `ctx.state` that the cache key already covers, or that are Strapi's own scratch space. */
const STOCK_STATE = new Set(['auth', 'route', '__documentServiceIdMap']);
const LANGUAGE_SYMBOL = /^Symbol\((?:Symbol|nodejs)\./;
/** Each socket that has been tapped → its address, and the taps of its latest request. */
const tappedSockets = createSlot<Socket, { taps: RequestTaps; readonly address: string | undefined }>();
const tapsOn = createSlot<object, RequestTaps>();
const tappedCookies = createSlot<object, true>();

/** A socket serves many requests, so this getter stays installed, and finds out on each read who is reading. */
const REMOTE_ADDRESS: PropertyDescriptor & ThisType<Socket> = {
  configurable: true,
  get() {
    const { scope } = currentContext();
    const tapped = tappedSockets.get(this);
    if (scope) scope.refuse('reads-address');
    else tapped?.taps.listener?.readPrivate('reads-address');
    return tapped?.address;
  },
};

function tapAddress(socket: Socket, taps: RequestTaps): void {
  const tapped = tappedSockets.get(socket);
  if (tapped) {
    tapped.taps = taps;
    return;
  }
  tappedSockets.set(socket, { taps, address: socket.remoteAddress });
  Object.defineProperty(socket, 'remoteAddress', REMOTE_ADDRESS);
}

/** A proxy, because a getter for `rawHeaders` would slow down every other use of the request object. */
class RawHeadersTap implements ProxyHandler<string[]> {
  readonly proxy: string[];

  constructor(
    private readonly taps: RequestTaps,
    readonly target: string[],
  ) {
    this.proxy = new Proxy(target, this);
  }

  get(target: string[], key: string | symbol): unknown {
    if (key === TARGET) return target;
    this.taps.listener?.readPrivate('reads-raw-headers');
    return Reflect.get(target, key);
  }

  ownKeys(target: string[]): (string | symbol)[] {
    this.taps.listener?.readPrivate('reads-raw-headers');
    return Reflect.ownKeys(target);
  }
}

/** Reports cookies one by one, so that a cookie which nothing reads does not split the cache. */
function tapCookies(cookies: Context['cookies'], taps: RequestTaps): void {
  const original = cookies.get.bind(cookies);
  const get: typeof original = (name, options) => {
    for (const cookie of [name, `${name}.sig`]) taps.listener?.read({ kind: 'cookie', name: cookie });
    return taps.quietly(() => original(name, options));
  };
  tappedCookies.set(cookies, true);
  Reflect.defineProperty(cookies, 'get', { value: get, writable: true, configurable: true });
}

/** The getters go on Koa's prototypes, since a getter on each request's own objects would slow down all use of them. */
export function tapPrototypes(patches: Patches, { context, request }: { context: object; request: object }): void {
  patches.wrapGetter(request, 'ip', (owner, get) => {
    tapsOn.get((owner as Context['request']).ctx)?.listener?.readPrivate('reads-address');
    return get();
  });
  patches.wrapGetter(context, 'session', (owner, get) => {
    tapsOn.get(owner)?.listener?.readPrivate('reads-session');
    return get();
  });
  // Koa creates `ctx.cookies` on first use, from headers that a middleware may still change, so it is tapped lazily.
  patches.wrapGetter(context, 'cookies', (owner, get) => {
    const taps = tapsOn.get(owner);
    const cookies = (taps ? taps.quietly(get) : get()) as Context['cookies'];
    if (taps && !tappedCookies.get(cookies)) tapCookies(cookies, taps);
    return cookies;
  });
}

/** Only a proxy sees the keys being listed, or tested for. */
class ObjectTap<T extends object> implements ProxyHandler<T> {
  readonly proxy: T;

  constructor(
    private readonly taps: RequestTaps,
    private readonly kind: 'header' | 'state',
    readonly target: T,
  ) {
    this.proxy = new Proxy(target, this);
  }

  get(target: T, key: string | symbol): unknown {
    if (key === TARGET) return target;
    this.#report('read', key);
    return target[key as keyof T];
  }

  has(target: T, key: string | symbol): boolean {
    this.#report('read', key);
    return key in target;
  }

  getOwnPropertyDescriptor(target: T, key: string | symbol): PropertyDescriptor | undefined {
    this.#report('read', key);
    return Reflect.getOwnPropertyDescriptor(target, key);
  }

  set(target: T, key: string | symbol, value: unknown): boolean {
    this.#report('wrote', key);
    return Reflect.set(target, key, value);
  }

  deleteProperty(target: T, key: string | symbol): boolean {
    this.#report('wrote', key);
    return Reflect.deleteProperty(target, key);
  }

  defineProperty(target: T, key: string | symbol, descriptor: PropertyDescriptor): boolean {
    this.#report('wrote', key);
    return Reflect.defineProperty(target, key, descriptor);
  }

  ownKeys(target: T): (string | symbol)[] {
    this.taps.listener?.read({ kind: `${this.kind}-names` });
    return Reflect.ownKeys(target);
  }

  #report(event: 'read' | 'wrote', key: string | symbol): void {
    const { taps, kind, target } = this;
    if (!taps.listener) return;
    const name = String(key);
    if (typeof key === 'symbol' && LANGUAGE_SYMBOL.test(name)) return;
    if (kind === 'header' || countsInState(target, name)) taps.listener[event]({ kind, name });
  }
}

/** Whether a read of `ctx.state[name]` is an input. The signed-in user is not: the cache key has it as the caller. */
function countsInState({ user, auth }: Context['state'], name: string): boolean {
  return name === 'user' ? !user || user !== auth?.credentials : !STOCK_STATE.has(name);
}

export class RequestTaps {
  /** Reads go unreported while there is no listener. */
  listener: ReadListener | undefined;
  #headers: ObjectTap<Context['headers']> | undefined;
  #rawHeaders: RawHeadersTap | undefined;
  #state: ObjectTap<Context['state']> | undefined;

  constructor(private readonly ctx: Context) {
    tapsOn.set(ctx, this);
    tapAddress(ctx.req.socket, this);
  }

  /** Call before each stretch of app code, since earlier code may have replaced the headers or the state. */
  install(): void {
    const { ctx } = this;
    const { req } = ctx;
    if (req.headers !== this.#headers?.proxy)
      req.headers = (this.#headers = new ObjectTap(this, 'header', req.headers)).proxy;
    if (req.rawHeaders !== this.#rawHeaders?.proxy)
      req.rawHeaders = (this.#rawHeaders = new RawHeadersTap(this, req.rawHeaders)).proxy;
    if (ctx.state !== this.#state?.proxy) ctx.state = (this.#state = new ObjectTap(this, 'state', ctx.state)).proxy;
  }

  remove(): void {
    const { ctx } = this;
    if (ctx.req.headers === this.#headers?.proxy) ctx.req.headers = this.#headers.target;
    if (ctx.state === this.#state?.proxy) ctx.state = this.#state.target;
    if (ctx.req.rawHeaders === this.#rawHeaders?.proxy) ctx.req.rawHeaders = this.#rawHeaders.target;
    this.listener = this.#headers = this.#rawHeaders = this.#state = undefined;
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
}

export const findTaps = (ctx: Context | undefined): RequestTaps | undefined => ctx && tapsOn.get(ctx);

export const tapsOf = (ctx: Context): RequestTaps => tapsOn.get(ctx) ?? new RequestTaps(ctx);
