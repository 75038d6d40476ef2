import { PLUGIN_ID } from '../../contracts';
import type { Context, Middleware } from '../../host/koa';

const keys = new WeakMap<Context, string>();

/** A `+` in a key that nobody encoded is a plus. */
const apiKeyIn = (pair: string): string | null => new URLSearchParams(pair.replaceAll('+', '%2B')).get('key');

/** Returns the `key` parameter, and removes it from the URL. */
export function takeQueryKey(ctx: Context): string | undefined {
  const pairs = ctx.querystring.split('&');
  const key = pairs.map(apiKeyIn).find((value) => value !== null);
  if (key !== undefined) {
    keys.set(ctx, key);
    ctx.querystring = pairs.filter((pair) => apiKeyIn(pair) === null).join('&');
    ctx.originalUrl = ctx.request.originalUrl = ctx.url;
  }
  return keys.get(ctx);
}

/** Runs as the first middleware, so that neither a log nor Strapi's telemetry sees the API key. */
export const hideQueryKey: Middleware = (ctx, next) => {
  if (ctx.url.includes('key=') && ctx.path.toLowerCase().includes(`/${PLUGIN_ID}/`)) takeQueryKey(ctx);
  return next();
};
