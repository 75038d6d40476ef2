import { hash, timingSafeEqual } from 'node:crypto';

import type { Context } from '../host/koa';
import { takeQueryKey } from '../http/request/api-key-parameter';
import { runtimeOf } from '../runtime';

/** Hashes all have the same length, so comparing them does not reveal the key's length. */
const hashOf = (text: string): Buffer => hash('sha256', text, 'buffer');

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
    const matches = apiKey !== undefined && timingSafeEqual(hashOf(given), hashOf(apiKey));
    return matches ? { authenticated: true, credentials: { name: 'API key' } } : { error: 'The API key is wrong.' };
  },
};
