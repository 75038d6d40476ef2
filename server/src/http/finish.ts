/** Runs on the way out, after the app's middlewares, which may have changed the body that the ETag must describe. */
import { Stream } from 'node:stream';

import { etagOf, matchesEtag } from './etag';
import { type Exchange, findExchange } from './exchange';
import type { Context, Middleware } from './koa';
import { bytesOf } from './snapshot';

/** The body as it will be sent, unless it has become a stream. */
function finalBytes(ctx: Context, { cached, lazyBody }: Exchange): Buffer | undefined {
  const body: unknown = ctx.body;
  if (lazyBody?.isUntouched(body)) return cached?.response.bytes;
  return body instanceof Stream || body === null || body === undefined ? undefined : bytesOf(body);
}

/** An ETag that the app set is left as it is. */
const ownTags = new WeakSet<Context>();

function tag(ctx: Context, { cached }: Exchange, bytes: Buffer): void {
  if (ctx.res.hasHeader('ETag') && !ownTags.has(ctx)) return;
  ownTags.add(ctx);
  ctx.set('ETag', bytes === cached?.response.bytes ? cached.response.etag : etagOf(bytes));
}

function afterCached(act: (ctx: Context, exchange: Exchange) => void): Middleware {
  return async (ctx, next) => {
    await next();
    const exchange = findExchange(ctx);
    if (exchange?.cached && ctx.status === 200 && !ctx.headerSent) act(ctx, exchange);
  };
}

/** For just inside compression, when the app's middlewares are outside it: further out the body is a stream. */
export const tagBeforeCompression = afterCached((ctx, exchange) => {
  const bytes = finalBytes(ctx, exchange);
  if (bytes) tag(ctx, exchange, bytes);
});

export function createFinish(onFinished: (ctx: Context, exchange: Exchange) => void): Middleware {
  return afterCached((ctx, exchange) => {
    const bytes = finalBytes(ctx, exchange);
    if (bytes) tag(ctx, exchange, bytes);
    if (bytes && bytes !== ctx.body) ctx.body = bytes;

    const etag = ctx.res.getHeader('ETag');
    const isRead = ctx.method === 'GET' || ctx.method === 'HEAD';
    if (isRead && typeof etag === 'string' && matchesEtag(ctx.headers['if-none-match'], etag)) {
      ctx.status = 304;
      ctx.remove('Content-Encoding');
    } else {
      onFinished(ctx, exchange);
    }
  });
}
