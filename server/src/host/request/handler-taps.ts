/**
 * Sees the reads of a handler that taps.ts does not cover: the URL, the method, the response's headers, and properties
 * that middlewares have added. These taps are slow, so they are installed only while a handler runs. `ctx.query`
 * becomes a proxy only if some parameters are left out of the cache key.
 */
import type { OutgoingHttpHeaders } from 'node:http';

import type { Context } from '../koa';
import { TARGET } from '../node/cloning';
import { Patches } from '../patches';
import { additionsTo } from './additions';
import type { Input } from './input';
import { tapsOf } from './taps';

type Query = Record<string, unknown>;

export interface HandlerListener {
  /** Without `value`, the input's value is taken from the request as it is at this moment. */
  read(input: Input, value?: () => unknown): void;
  /** For a property whose reads cannot be seen. */
  mayRead(input: Input): void;
  wrote(input: Input): void;
  usedQuery(): void;
}

export interface HandlerTapOptions {
  /** The response headers that middlewares have set so far. */
  readonly presets: OutgoingHttpHeaders;
  /** Whether a query parameter is left out of the cache key. Absent if no parameter is. */
  readonly isIgnored?: (name: string) => boolean;
  /**
   * Whether code that lists the query's keys is not shown the ignored ones. If false, listing reads the whole query.
   */
  readonly hidesIgnored?: boolean;
}

function tapAdditions(ctx: Context, patches: Patches, listener: HandlerListener): void {
  for (const { place, target, key } of additionsTo(ctx)) {
    // Koa calls these two methods on a hit as well, so a middleware's wrapper around them is never skipped.
    if (place === 'res' && (key === 'setHeader' || key === 'removeHeader')) continue;
    const input: Input = { kind: 'addition', place, name: String(key) };
    if (
      !patches.observe(
        target,
        key,
        () => listener.read(input),
        () => listener.wrote(input),
      )
    )
      listener.mayRead(input);
  }
}

function tapPresets({ res }: Context, patches: Patches, listener: HandlerListener, presets: OutgoingHttpHeaders): void {
  const read = (header: string): void => {
    const name = header.toLowerCase();
    listener.read({ kind: 'preset', name }, () => presets[name]);
  };
  for (const method of ['getHeader', 'hasHeader'] as const)
    patches.wrap(res as Record<typeof method, (name: string) => unknown>, method, (original) => (name) => {
      read(name);
      return original.call(res, name);
    });

  // Koa reads one header by way of the whole list.
  const get = (headers: OutgoingHttpHeaders, name: string | symbol): unknown => {
    if (typeof name === 'string') read(name);
    return name === TARGET ? headers : Reflect.get(headers, name);
  };
  patches.wrap(res, 'getHeaders', (getHeaders) => () => new Proxy(getHeaders.call(res), { get }));
}

function tappedQuery(query: Query, listener: HandlerListener, { isIgnored, hidesIgnored }: HandlerTapOptions): Query {
  if (!isIgnored) return query;
  const reading =
    <Result>(reflect: (target: Query, name: string | symbol) => Result) =>
    (target: Query, name: string | symbol): Result => {
      if (typeof name === 'string' && isIgnored(name)) listener.read({ kind: 'query', name }, () => query[name]);
      return reflect(target, name);
    };
  return new Proxy(query, {
    get: reading((target, name): unknown => (name === TARGET ? target : Reflect.get(target, name))),
    has: reading(Reflect.has),
    getOwnPropertyDescriptor: reading<PropertyDescriptor | undefined>(Reflect.getOwnPropertyDescriptor),
    ownKeys(target) {
      const names = Reflect.ownKeys(target);
      // A proxy cannot hide the keys of a frozen object.
      if (hidesIgnored && Object.isExtensible(target)) return names.filter((name) => !isIgnored(String(name)));
      listener.read({ kind: 'whole-query' });
      return names;
    },
  });
}

function tapUrl(ctx: Context, patches: Patches, listener: HandlerListener, options: HandlerTapOptions): void {
  const { request, req } = ctx;
  const [taps, prototype] = [tapsOf(ctx), Object.getPrototypeOf(request) as object];
  // The cache key has the path and the query, so Koa's reads of the URL to compute those do not count.
  const quiet = (name: string) => ({
    get: (): unknown => taps.quietly((): unknown => Reflect.get(prototype, name, request)),
    set: (value: unknown): void => void taps.quietly(() => Reflect.set(prototype, name, value, request)),
  });
  const tapped = new Map<Query, Query>();
  patches.define(request, 'path', quiet('path'));
  patches.define(request, 'query', {
    ...quiet('query'),
    get() {
      const query = quiet('query').get() as Query;
      if (!tapped.has(query)) tapped.set(query, tappedQuery(query, listener, options));
      listener.usedQuery();
      return tapped.get(query);
    },
  });

  const url = [req.url, ctx.originalUrl];
  const readUrl = (): void => listener.read({ kind: 'url' }, () => url);
  const holders = { url: [req], _parsedUrl: [req], _querycache: [request], originalUrl: [ctx, request] };
  for (const [name, targets] of Object.entries(holders))
    for (const target of targets) if (Object.hasOwn(target, name)) patches.observe(target, name, readUrl);
  // Koa would answer `ctx.URL` from this memo, and the read of the host would go unseen.
  Reflect.deleteProperty(request, 'memoizedURL');
  // GET and HEAD share a response, unless the handler tells them apart.
  patches.observe(req, 'method', () => listener.read({ kind: 'method' }));
}

/** Call `undo` on the returned patches once the handler has returned. */
export function tapHandler(ctx: Context, listener: HandlerListener, options: HandlerTapOptions): Patches {
  const patches = new Patches();
  tapAdditions(ctx, patches, listener);
  tapUrl(ctx, patches, listener, options);
  tapPresets(ctx, patches, listener, options.presets);
  return patches;
}
