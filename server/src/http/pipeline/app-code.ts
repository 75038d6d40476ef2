/** Marks where the app's own code runs around a handler, so that what it reads of the request is recorded. */
import type { Core } from '@strapi/strapi';

import { exchangeOf, findExchange, tapsOf } from '../exchange';
import { followAsyncStores } from '../inputs/async-stores';
import { Upstream } from '../inputs/upstream';
import type { Context, Middleware } from '../koa';
import type { Stage } from './stages';

export class AppCode {
  constructor(
    private readonly strapi: Core.Strapi,
    /** Whether a request, as it looks now, could be answered from the cache. Others are left untouched. */
    private readonly mayBeCached: (request: Pick<Context, 'method' | 'path'>) => boolean,
    /** That code runs on each hit here, so its way out matters only to a cache beyond this server. */
    private readonly watchesWayOut: boolean,
  ) {}

  enter(ctx: Context, { isSafe }: Pick<Stage, 'isSafe'>): void {
    const exchange = exchangeOf(ctx);
    if (!this.mayBeCached(ctx.request)) {
      exchange.refusal ??= 'unwatched-code';
      return;
    }
    followAsyncStores(this.strapi);
    const taps = tapsOf(ctx);
    const upstream = (exchange.upstream ??= new Upstream(ctx, taps));
    upstream.countsReads = !isSafe;
    upstream.hasRun ||= !isSafe;
    taps.install();
    taps.listener = upstream;
  }

  leave(ctx: Context): void {
    const { taps, upstream, wayOut } = findExchange(ctx) ?? {};
    if (taps && (taps.listener === upstream || taps.listener === wayOut)) taps.listener = undefined;
  }

  /** The same middleware, watched while its own code runs. It keeps its name, for tracers. */
  watched(middleware: Middleware, stage: Stage): Middleware {
    const watched: Middleware = (ctx, next) => {
      this.enter(ctx, stage);
      const passOn = (): Promise<unknown> => {
        this.leave(ctx);
        return next();
      };
      if (!this.watchesWayOut || stage.isSafe) return middleware(ctx, passOn);
      const running = middleware(ctx, () => passOn().finally(() => this.#comeBack(ctx)));
      return Promise.resolve(running).finally(() => this.leave(ctx));
    };
    return Object.defineProperty(Object.assign(watched, middleware), 'name', { value: middleware.name });
  }

  #comeBack(ctx: Context): void {
    const exchange = exchangeOf(ctx);
    if (!exchange.cached && !exchange.unstored) return;
    const taps = tapsOf(ctx);
    taps.install();
    taps.listener = exchange.wayOut ??= new Upstream(ctx, taps);
  }
}
