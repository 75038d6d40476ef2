/** Marks where the app's own code runs ahead of a handler, so that what it reads of the request is recorded. */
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
  ) {}

  enter(ctx: Context, { isSafe }: Pick<Stage, 'isSafe'>): void {
    const exchange = exchangeOf(ctx);
    if (!this.mayBeCached(ctx.request)) {
      exchange.hasUnwatchedCode = true;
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
    const { taps, upstream } = findExchange(ctx) ?? {};
    if (taps && taps.listener === upstream) taps.listener = undefined;
  }

  /** The same middleware, watched until it passes the request on. It keeps its name, for tracers. */
  watched(middleware: Middleware, stage: Stage): Middleware {
    const watched: Middleware = (ctx, next) => {
      this.enter(ctx, stage);
      return middleware(ctx, () => {
        this.leave(ctx);
        return next();
      });
    };
    return Object.defineProperty(Object.assign(watched, middleware), 'name', { value: middleware.name });
  }
}
