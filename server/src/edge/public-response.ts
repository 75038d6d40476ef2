import type { ReadLog } from '../core/computation/read-log';
import type { Context } from '../host/koa';
import { followsFromUrl, headerOf, type Input } from '../host/request/input';
import { joinValidity, type Validity } from '../http/cache/remembered';
import { forbidsSharing } from '../http/cache/snapshot';
import type { Sending } from '../http/finish';
import { callerKindOf } from '../http/request/caller';

/** Strapi's own controllers read these. A request that asks for another format by one is not public. */
export const FORMAT_HEADERS = ['Strapi-Response-Format', 'Strapi-Encode-Source-Maps'];
export const LIFETIME_HEADERS = ['Cache-Control', 'CDN-Cache-Control'];
const lowered = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase());
const FORMAT_INPUTS = lowered(FORMAT_HEADERS);
/** A response varies by one of these only if the app read it. */
const VARIED_IF_READ = ['X-Forwarded-Host', 'X-Forwarded-Proto', 'Accept-Encoding'];
/** A CDN keeps requests that differ in one of these apart, by its key or by `Vary`. */
export const KEYED_BY_CDN = [...FORMAT_INPUTS, ...lowered(['Host', 'Origin', 'Authorization', ...VARIED_IF_READ])];

export interface EdgeResponse extends Validity {
  readonly url: string;
  /** Past this it may not be served even as stale. */
  readonly hardExpiresAt: number;
  /** Whether anybody who asks for this URL would get it, so that a cache which sees only URLs may serve it. */
  readonly isPublic: boolean;
  /** The headers that the app's middlewares read, and that a CDN keeps apart only if `Vary` says so. */
  readonly variesBy: readonly string[];
}

const asksForUsualFormat = (ctx: Context): boolean =>
  ctx.get('Strapi-Response-Format') === '' && ['', 'false'].includes(ctx.get('Strapi-Encode-Source-Maps'));

/** Apollo picks the content type by `Accept`, which not every CDN keeps apart. */
const isUsualGraphql = (ctx: Context): boolean => ctx.method === 'GET' && ctx.response.type === 'application/json';

/** The header behind each thing that the app's middlewares read. Access logs read `Referer` on the way out. */
function headersReadBy({ readBefore, readAfter }: Sending): string[] {
  const headersOf = (inputs: readonly Input[]): string[] => inputs.map((input) => headerOf(input) ?? '');
  return [...headersOf(readBefore), ...headersOf(readAfter).filter((name) => !/^referr?er$/.test(name))];
}

/** Middlewares may have put what they read from the database into the response. A table that they wrote is their log. */
function withReads(validity: Validity, readLog: ReadLog): Validity | undefined {
  const { tagsByTable, writtenTables, fragmentTags, reader } = readLog;
  if (readLog.hasFailedQuery || readLog.hasUnclassifiedRead) return undefined;
  if (reader.since?.epoch !== validity.since.epoch) return undefined;
  const read = [...tagsByTable].flatMap(([table, tags]) => (writtenTables.has(table) ? [] : [...tags]));
  return {
    since: reader.since.sequence < validity.since.sequence ? reader.since : validity.since,
    tags: [...new Set([...validity.tags, ...read, ...fragmentTags])],
    expiresAt: Math.min(validity.expiresAt, readLog.expiresAt, readLog.fragmentsExpireAt),
  };
}

/** `undefined` unless all that the response and the caller's right to it rest on is known. */
export function edgeResponseOf(ctx: Context, sending: Sending): EdgeResponse | undefined {
  const { answer, access, route, readLog } = sending;
  const stored = (access || !ctx.state.auth) && joinValidity(answer, access);
  const validity = stored && readLog && (route.appSeesResponse || route.blocker) ? withReads(stored, readLog) : stored;
  if (!validity) return undefined;

  const read = headersReadBy(sending);
  const dependsOnUrlAlone =
    answer.response.inputs.every((input) => followsFromUrl(input) || FORMAT_INPUTS.includes(headerOf(input) ?? '')) &&
    read.every((name) => KEYED_BY_CDN.includes(name));
  const isPublic =
    sending.state !== 'unstored' &&
    sending.isCallerKnown &&
    callerKindOf(ctx.state.auth) === 'anonymous' &&
    ctx.get('Authorization') === '' &&
    asksForUsualFormat(ctx) &&
    (!route.isGraphql || isUsualGraphql(ctx)) &&
    dependsOnUrlAlone &&
    route.isShareable &&
    !LIFETIME_HEADERS.some((name) => forbidsSharing(ctx.res.getHeader(name))) &&
    !ctx.res.hasHeader('Set-Cookie');
  // A front end must not keep an answer for longer than its token lasts.
  const expiresAt = Math.min(validity.expiresAt, access?.tokenExpiresAt ?? Infinity);
  const variesBy = VARIED_IF_READ.filter((name) => read.includes(name.toLowerCase()));
  const hardExpiresAt = Math.min(
    answer.fragment.expiresAt,
    readLog?.expiresAt ?? Infinity,
    readLog?.fragmentsExpireAt ?? Infinity,
  );
  return { ...validity, expiresAt, hardExpiresAt, url: ctx.originalUrl, isPublic, variesBy };
}
