import { joinValidity, type Validity } from '../http/cache/remembered';
import { forbidsSharing } from '../http/cache/snapshot';
import { callerKindOf } from '../http/callers/caller';
import type { Exchange } from '../http/exchange';
import { followsFromUrl, headerOf } from '../http/inputs/input';
import type { Context } from '../http/koa';

/** Strapi's own controllers read these. A request that asks for another format by one is not public. */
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

const asksForUsualFormat = (ctx: Context): boolean =>
  ctx.get('Strapi-Response-Format') === '' && ['', 'false'].includes(ctx.get('Strapi-Encode-Source-Maps'));

/** Apollo picks the content type by `Accept`, which not every CDN keeps apart. */
const isUsualGraphql = (ctx: Context): boolean => ctx.method === 'GET' && ctx.response.type === 'application/json';

/** `undefined` unless all that the response and the caller's right to it rest on is known. */
export function edgeResponseOf(ctx: Context, exchange: Exchange): EdgeResponse | undefined {
  const { cached, unstored, authentication, access = authentication, routeBlocker, isShareable, upstream } = exchange;
  const answer = cached ?? unstored;
  const validity = answer && (access || !ctx.state.auth) && joinValidity(answer, access);
  if (!validity) return undefined;

  const dependsOnUrlAlone =
    answer.response.inputs.every((input) => followsFromUrl(input) || FORMAT_INPUTS.includes(headerOf(input) ?? '')) &&
    (upstream?.inputs ?? []).every((input) => KEYED_BY_CDN.includes(headerOf(input) ?? ''));
  const isPublic =
    cached !== undefined &&
    (authentication !== undefined || !ctx.state.auth) &&
    callerKindOf(ctx.state.auth) === 'anonymous' &&
    ctx.get('Authorization') === '' &&
    asksForUsualFormat(ctx) &&
    (!exchange.isGraphql || isUsualGraphql(ctx)) &&
    dependsOnUrlAlone &&
    (!routeBlocker || isShareable === true) &&
    !LIFETIME_HEADERS.some((name) => forbidsSharing(ctx.res.getHeader(name))) &&
    !ctx.res.hasHeader('Set-Cookie');
  // A front end must not keep an answer for longer than its token lasts.
  const expiresAt = Math.min(validity.expiresAt, exchange.access?.expiresAt ?? Infinity);
  return { ...validity, expiresAt, url: ctx.originalUrl, isPublic };
}
