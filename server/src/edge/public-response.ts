/** Decides whether a response is public, so that a CDN or a static file may serve it, and what invalidates it there. */
import type { ReadLog } from '../core/computation/read-log';
import type { Context } from '../host/koa';
import { followsFromUrl, headerOf, type Input } from '../host/request/input';
import { joinValidity, type Validity } from '../http/cache/remembered';
import { forbidsSharing } from '../http/cache/snapshot';
import type { Sending } from '../http/finish';
import { callerKindOf } from '../http/request/caller';

/** Strapi's own controllers read these headers. A request that uses one to ask for another format is not public. */
export const FORMAT_HEADERS = ['Strapi-Response-Format', 'Strapi-Encode-Source-Maps'];
export const LIFETIME_HEADERS = ['Cache-Control', 'CDN-Cache-Control'];
const lowered = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase());
const FORMAT_INPUTS = lowered(FORMAT_HEADERS);
/** These headers are added to `Vary` only if the app's middlewares read them. */
const VARIED_IF_READ = ['X-Forwarded-Host', 'X-Forwarded-Proto', 'Accept-Encoding'];
/** A CDN caches separately for each value of these headers, through its cache key or through `Vary`. */
export const KEYED_BY_CDN = [...FORMAT_INPUTS, ...lowered(['Host', 'Origin', 'Authorization', ...VARIED_IF_READ])];

export interface EdgeResponse extends Validity {
  readonly url: string;
  /** After this time the response may not be served even as stale. */
  readonly hardExpiresAt: number;
  /** Whether every caller of this URL would get this response, so that a cache keyed only by URL may serve it. */
  readonly isPublic: boolean;
  /** Whether the response is for one visitor, as opposed to the public or an API token. */
  readonly isPersonal: boolean;
  /** The headers that the app's middlewares read, and that a CDN distinguishes only if `Vary` lists them. */
  readonly variesBy: readonly string[];
}

const asksForUsualFormat = (ctx: Context): boolean =>
  ctx.get('Strapi-Response-Format') === '' && ['', 'false'].includes(ctx.get('Strapi-Encode-Source-Maps'));

/** Apollo picks the content type by `Accept`, which not every CDN includes in its cache key. */
const isUsualGraphql = (ctx: Context): boolean => ctx.method === 'GET' && ctx.response.type === 'application/json';

/**
 * The header behind each input that the app's middlewares read, or '' for an input that is no header. `Referer` is
 * ignored when read after the handler, as access logs do.
 */
function headersReadBy({ readBefore, readAfter }: Sending): string[] {
  const headersOf = (inputs: readonly Input[]): string[] => inputs.map((input) => headerOf(input) ?? '');
  return [...headersOf(readBefore), ...headersOf(readAfter).filter((name) => !/^referr?er$/.test(name))];
}

/**
 * Adds the database reads of the app's middlewares, which may have put the rows into the response. A table that the
 * middlewares also wrote is taken for their log, and left out.
 */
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

/** Whether the caller is a signed-in user, or has sent a credential or cookie that the app's code has read. */
function isForOneVisitor(ctx: Context, { answer }: Sending, readByMiddlewares: readonly string[]): boolean {
  const kind = callerKindOf(ctx.state.auth);
  const read = [...readByMiddlewares, ...answer.response.inputs.map(headerOf)];
  const identifying = kind === 'token' ? ['cookie'] : ['cookie', 'authorization'];
  return kind === 'user' || identifying.some((name) => read.includes(name) && ctx.get(name) !== '');
}

/** `undefined` unless all dependencies are known, both of the response and of the caller's permission to see it. */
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
  const isPersonal = isForOneVisitor(ctx, sending, read);
  return { ...validity, expiresAt, hardExpiresAt, url: ctx.originalUrl, isPublic, isPersonal, variesBy };
}
