import { type Validity, validityOf } from '../http/cache/remembered';
import { forbidsSharing } from '../http/cache/snapshot';
import { callerKindOf } from '../http/callers/caller';
import type { Exchange } from '../http/exchange';
import { followsFromUrl, headerOf } from '../http/inputs/input';
import type { Context } from '../http/koa';

/** Strapi's own controllers read these. A request that sends one is not public. */
export const FORMAT_HEADERS = ['Strapi-Response-Format', 'Strapi-Encode-Source-Maps'];
export const LIFETIME_HEADERS = ['Cache-Control', 'CDN-Cache-Control'];
const lowered = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase());
const FORMAT_INPUTS = lowered(FORMAT_HEADERS);
/** A CDN keeps requests that differ in one of these apart, by its key or by `Vary`. */
export const KEYED_BY_CDN = [
  ...FORMAT_INPUTS,
  ...lowered(['Host', 'X-Forwarded-Host', 'X-Forwarded-Proto', 'Origin', 'Authorization', 'Accept-Encoding']),
];

export interface EdgeResponse extends Validity {
  readonly url: string;
  /** Whether anybody who asks for this URL would get it, so that a cache which sees only URLs may serve it. */
  readonly isPublic: boolean;
}

/** `undefined` for GraphQL, for a response that is not in the cache, and for one whose authentication is not. */
export function edgeResponseOf(ctx: Context, exchange: Exchange): EdgeResponse | undefined {
  const { cached, routeBlocker, upstream } = exchange;
  const validity = validityOf(ctx, exchange);
  if (!cached || !validity || exchange.isGraphql) return undefined;

  const dependsOnUrlAlone =
    cached.response.inputs.every((input) => followsFromUrl(input) || FORMAT_INPUTS.includes(headerOf(input) ?? '')) &&
    (upstream?.inputs ?? []).every((input) => KEYED_BY_CDN.includes(headerOf(input) ?? ''));
  const isPublic =
    callerKindOf(ctx.state.auth) === 'anonymous' &&
    ['Authorization', ...FORMAT_HEADERS].every((name) => ctx.get(name) === '') &&
    dependsOnUrlAlone &&
    !routeBlocker &&
    !LIFETIME_HEADERS.some((name) => forbidsSharing(ctx.res.getHeader(name))) &&
    !ctx.res.hasHeader('Set-Cookie');
  return { ...validity, url: ctx.originalUrl, isPublic };
}
