import { createHash, timingSafeEqual } from 'node:crypto';

import type { Context } from '../http/koa';
import { runtimeOf } from '../runtime';

/** Hashes are all of one length, so the comparison does not tell the key's. */
const hash = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Removes the key from the URL, so that the access log does not print it. */
function takeQueryKey(ctx: Context): string | undefined {
  const pairs = ctx.querystring.split('&');
  const keyOf = (pair: string): string | null => new URLSearchParams(pair.replaceAll('+', '%2B')).get('key');
  const key = pairs.map(keyOf).find((value) => value !== null);
  if (key !== undefined) ctx.querystring = pairs.filter((pair) => keyOf(pair) === null).join('&');
  return key;
}

/** A Strapi auth strategy. Without a key in the request, the next strategy has its turn. */
export const apiKeyStrategy = {
  name: 'cache-flag-key',

  authenticate(ctx: Context): object {
    // Set here, so that refusals carry it too.
    ctx.set('Cache-Control', 'no-store');
    const fromQuery = takeQueryKey(ctx);
    const given = ctx.get('X-Cache-Flag-Key') || fromQuery;
    if (given === undefined) return { authenticated: false };

    const { apiKey } = runtimeOf(strapi).settings;
    const matches = apiKey !== undefined && timingSafeEqual(hash(given), hash(apiKey));
    return matches ? { authenticated: true, credentials: { name: 'API key' } } : { error: 'The API key is wrong.' };
  },
};
