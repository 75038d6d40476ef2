/** Runs on the way out, after the app's middlewares, which may have changed the body that the ETag must describe. */
import { Stream } from 'node:stream';

import type { Statistics } from '../../core/statistics';
import { etagOf, matchesEtag } from '../cache/etag';
import { bytesOf } from '../cache/snapshot';
import { type Exchange, findExchange } from '../exchange';
import type { FrontLane } from '../front-lane/front-lane';
import { noteArrival } from '../inputs/additions';
import type { InternalRequests } from '../internal-requests';
import { type Context, isNotFoundError, type Middleware } from '../koa';

/** The body as it will be sent, unless it has become a stream. */
function finalBytes(ctx: Context, { cached, lazyBody }: Exchange): Buffer | undefined {
  const body: unknown = ctx.response.body;
  if (lazyBody?.isUntouched(body)) return cached?.response.bytes;
  return body instanceof Stream || body === null || body === undefined ? undefined : bytesOf(body);
}

function setEtag(ctx: Context, exchange: Exchange, bytes: Buffer): void {
  if (ctx.res.hasHeader('ETag') && !exchange.hasOwnEtag) return;
  const { cached } = exchange;
  exchange.hasOwnEtag = true;
  ctx.res.setHeader('ETag', bytes === cached?.response.bytes ? cached.response.etag : etagOf(bytes));
}

/** The exchange of a request whose response is in the cache, and has come this far as a 200. */
function cachedExchange(ctx: Context): Exchange | undefined {
  const exchange = findExchange(ctx);
  return exchange?.cached && ctx.res.statusCode === 200 && !ctx.res.headersSent ? exchange : undefined;
}

/** For just inside compression, when the app's middlewares are outside it: further out the body is a stream. */
export const etagBeforeCompression: Middleware = async (ctx, next) => {
  await next();
  const exchange = cachedExchange(ctx);
  const bytes = exchange && finalBytes(ctx, exchange);
  if (exchange && bytes) setEtag(ctx, exchange, bytes);
};

function isNotModified(ctx: Context): boolean {
  const { method, headers } = ctx.req;
  const condition = method === 'GET' || method === 'HEAD' ? headers['if-none-match'] : undefined;
  const etag = condition !== undefined && ctx.res.getHeader('ETag');
  return typeof etag === 'string' && matchesEtag(condition, etag);
}

/** What caches beyond this server, such as a CDN, have to say about a response. */
export interface Downstream {
  /** This process is about to serve the app. */
  open(): void;
  /** For a response whose tags are known. `bytes` is its final body, if it is in the cache and no stream. */
  sending(ctx: Context, exchange: Exchange, bytes: Buffer | undefined): Promise<void>;
  /** Last, for every response of the API: one that has not been shared by now must not be. */
  keepPrivate(ctx: Context): void;
}

interface Parts {
  readonly apiPrefix: string;
  readonly statistics: Statistics;
  readonly internalRequests: InternalRequests;
  readonly downstream: Downstream | undefined;
  readonly lane: FrontLane | undefined;
}

export function createFinish({ apiPrefix, statistics, internalRequests, downstream, lane }: Parts): Middleware {
  const prefix = `${apiPrefix}/`.toLowerCase();

  function prepareBody(ctx: Context, exchange: Exchange): Buffer | undefined {
    const bytes = finalBytes(ctx, exchange);
    if (bytes) setEtag(ctx, exchange, bytes);
    if (bytes && bytes !== ctx.response.body) ctx.response.body = bytes;
    return bytes;
  }

  function send(ctx: Context, exchange: Exchange): void {
    if (!isNotModified(ctx)) return lane?.offer(ctx, exchange);
    ctx.status = 304;
    ctx.remove('Content-Encoding');
  }

  function tagUnstored(ctx: Context): Promise<void> | undefined {
    const exchange = findExchange(ctx);
    return exchange?.unstored && !ctx.res.headersSent ? downstream?.sending(ctx, exchange, undefined) : undefined;
  }

  function count({ outcome, routeCounts, isShortcut, forwardedAt = 0 }: Exchange): void {
    if (!outcome) return;
    statistics.count('responses', outcome);
    if (!routeCounts) return;
    if (outcome !== 'hit') routeCounts.countComputed(outcome, performance.now() - forwardedAt);
    else if (isShortcut) routeCounts.hits.shortChain += 1;
    else routeCounts.hits.fullChain += 1;
  }

  return async (ctx, next) => {
    noteArrival(ctx);
    try {
      await next();
      findExchange(ctx)?.taps?.remove();
      const exchange = cachedExchange(ctx);
      if (!exchange)
        return await (ctx.res.statusCode === 200 || ctx.res.statusCode === 404 ? tagUnstored(ctx) : undefined);
      const bytes = prepareBody(ctx, exchange);
      if (downstream) await downstream.sending(ctx, exchange, bytes);
      send(ctx, exchange);
    } catch (error) {
      if (isNotFoundError(error)) await tagUnstored(ctx);
      throw error;
    } finally {
      const exchange = findExchange(ctx);
      const { outcome, cached, taps } = exchange ?? {};
      taps?.remove();
      if (internalRequests.isOwn(ctx.req)) internalRequests.report(ctx.req, { isCached: cached !== undefined });
      else if (exchange) count(exchange);
      if (downstream && (outcome || ctx.path.toLowerCase().startsWith(prefix))) downstream.keepPrivate(ctx);
    }
  };
}
