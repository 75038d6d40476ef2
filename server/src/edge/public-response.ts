import { type Remembered, validityOf } from '../http/cache/remembered';
import { forbidsSharing } from '../http/cache/snapshot';
import { callerKindOf } from '../http/callers/caller';
import type { Exchange } from '../http/exchange';
import type { Context } from '../http/koa';

/** Strapi's own controllers read these. A request that sends one is not public. */
export const FORMAT_HEADERS = ['Strapi-Response-Format', 'Strapi-Encode-Source-Maps'];
export const LIFETIME_HEADERS = ['Cache-Control', 'CDN-Cache-Control'];
const FORMAT_INPUTS = FORMAT_HEADERS.map((name) => `header:${name.toLowerCase()}`);

export interface EdgeResponse extends Remembered {
  readonly url: string;
  /** Whether anybody who asks for this URL would get it, so that a cache which sees only URLs may serve it. */
  readonly isPublic: boolean;
}

/** Nothing for a response that is not in the cache, or whose permissions are not followed. */
export function edgeResponseOf(ctx: Context, exchange: Exchange): EdgeResponse | undefined {
  const { cached, routeBlocker } = exchange;
  const validity = validityOf(ctx, exchange);
  if (!cached || !validity || ctx.method === 'POST' || routeBlocker === 'GraphQL') return undefined;

  const dependsOnUrlAlone = cached.response.inputs.every(
    (input) => FORMAT_INPUTS.includes(input) || /^(?:preset|query|url):|^context:\*$/.test(input),
  );
  const isPublic =
    callerKindOf(ctx.state.auth) === 'anonymous' &&
    ['Authorization', ...FORMAT_HEADERS].every((name) => ctx.get(name) === '') &&
    dependsOnUrlAlone &&
    !routeBlocker &&
    !LIFETIME_HEADERS.some((name) => forbidsSharing(ctx.res.getHeader(name))) &&
    !ctx.res.hasHeader('Set-Cookie');
  return { ...validity, url: ctx.originalUrl, isPublic };
}
