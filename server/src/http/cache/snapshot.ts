/** Turns what a handler did to the response into something that can be stored, or into a reason not to. */
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { Stream } from 'node:stream';
import { inspect } from 'node:util';

import type { BypassReason } from '../../contracts';
import { encode } from '../../core/fragments/codec';
import { isPlainObject } from '../../core/support/guards';
import type { Context } from '../../host/koa';
import { headerNamesOf } from '../../host/request/koa-state';
import type { HandlerInputs } from '../request/handler-inputs';
import { fingerprintOf } from '../request/values';
import { etagOf } from './etag';
import type { RequestEdits } from './request-edits';
import type { ResponseHead, StoredResponse } from './stored-response';

const LAZY_PROPERTIES = 16;
const DEEPEST = 200;
const SHOW_ALL = { depth: null, maxArrayLength: null, maxStringLength: null };

export const forbidsSharing = (cacheControl: unknown): boolean =>
  /\b(?:private|no-store|no-cache)\b/i.test(String(cacheControl));

const forbidsStoring = (cacheControl: unknown): boolean => /\b(?:private|no-store)\b/i.test(String(cacheControl));

/** Arrays are copied, since `append` and `cookies.set` change them in place. */
export function headersOf(res: ServerResponse): OutgoingHttpHeaders {
  return Object.fromEntries(
    Object.entries(res.getHeaders()).map(([name, value]) => [name, Array.isArray(value) ? [...value] : value]),
  );
}

export function bytesOf(body: unknown): Buffer {
  return Buffer.isBuffer(body) ? body : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
}

/**
 * Picks the storage form of a body that middlewares get to see. `value` is for what JSON would lose: a Date, an
 * `undefined`, an array hole, or one object in two places. Returns `undefined` for a body with symbol keys or
 * non-enumerable properties, which no form keeps.
 */
function exactFormOf(value: unknown, seen = new Set<unknown>(), depth = 0): 'json' | 'value' | undefined {
  if (typeof value !== 'object' || value === null) {
    const isJson = value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
    return isJson && !Object.is(value, -0) ? 'json' : 'value';
  }
  if (depth >= DEEPEST || seen.has(value) || !(Array.isArray(value) || isPlainObject(value))) return 'value';
  seen.add(value);
  const items: unknown[] = Object.values(value);
  if (Reflect.ownKeys(value).length !== items.length + Number(Array.isArray(value))) return undefined;
  const forms = items.map((item) => exactFormOf(item, seen, depth + 1));
  if (forms.includes(undefined)) return undefined;
  return forms.includes('value') || (Array.isArray(value) && items.length !== value.length) ? 'value' : 'json';
}

function formOf(body: unknown, appSeesResponse: boolean): ResponseHead['form'] | undefined {
  if (Buffer.isBuffer(body)) return 'bytes';
  if (typeof body === 'string') return 'text';
  return appSeesResponse ? exactFormOf(body) : 'json';
}

function serialize(body: unknown, form: ResponseHead['form']): Buffer | undefined {
  try {
    return form === 'value' ? encode(body) : bytesOf(body);
  } catch {
    return undefined;
  }
}

function changedHeaders(res: ServerResponse, before: OutgoingHttpHeaders): ResponseHead['headers'] {
  const removed = Object.keys(before).filter((name) => !res.hasHeader(name));
  return [...headerNamesOf(res), ...removed]
    .filter((name) => name.toLowerCase() !== 'content-length')
    .filter((name) => JSON.stringify(res.getHeader(name)) !== JSON.stringify(before[name.toLowerCase()]))
    .map((name) => {
      const value = res.getHeader(name) ?? null;
      return [name, Array.isArray(value) ? [...value] : typeof value === 'number' ? String(value) : value];
    });
}

/**
 * The reasons in the response itself not to store it. `before` are the response's headers from before the handler ran.
 */
export function faultsOf(ctx: Context, before: OutgoingHttpHeaders, ignoresCacheControl: boolean): BypassReason[] {
  const set = new Map(changedHeaders(ctx.res, before).map(([name, value]) => [name.toLowerCase(), value]));
  // A middleware's blanket `no-cache` is meant for browsers, and the middleware sets it on a hit too.
  const isPrivate = forbidsSharing(set.get('cache-control')) || forbidsStoring(ctx.res.getHeader('Cache-Control'));
  const faults: BypassReason[] = [];
  if (ctx.respond === false || ctx.headerSent || ctx.body instanceof Stream) faults.push('stream');
  if (set.has('set-cookie')) faults.push('sets-cookie');
  if ((isPrivate && !ignoresCacheControl) || String(set.get('vary')).includes('*')) faults.push('private');
  return faults;
}

export interface SnapshotOptions {
  readonly ctx: Context;
  readonly before: OutgoingHttpHeaders;
  readonly inputs: HandlerInputs;
  readonly edits: RequestEdits;
  readonly freshUntil: number;
  readonly appSeesResponse: boolean;
  /** Apollo sends `no-store` with every answer. */
  readonly ignoresCacheControl: boolean;
  /** A 404 is snapshotted without its body. The plugin never stores a 404, but a downstream cache may keep it. */
  readonly isNotFound: boolean;
}

/** Returns the response, or the reason why it must not be stored. */
export function takeSnapshot({
  ctx,
  before,
  inputs,
  edits,
  freshUntil,
  appSeesResponse,
  ignoresCacheControl,
  isNotFound,
}: SnapshotOptions): Omit<StoredResponse, 'computedAt'> | BypassReason {
  const body: unknown = isNotFound ? '' : ctx.body;
  const [fault] = faultsOf(ctx, before, ignoresCacheControl);
  if (fault) return fault;
  if (!isNotFound && (ctx.status !== 200 || body === undefined || body === null)) return 'status';

  const headers = changedHeaders(ctx.res, before);
  // The handler may have built on what a middleware had set, as with `Vary`.
  for (const name of headers.map(([each]) => each.toLowerCase()))
    inputs.record({ kind: 'preset', name }, () => before[name]);

  const form = formOf(body, appSeesResponse);
  // The body may contain the proxies of the request's headers or state, which serializing then reads.
  inputs.resume();
  const bytes = form && serialize(body, form);
  inputs.pause();
  if (!form || !bytes) return 'not-plain-data';
  inputs.countShown(
    (text) =>
      bytes.includes(text) ||
      JSON.stringify(headers).includes(text) ||
      (form === 'value' && inspect(body, SHOW_ALL).includes(text)),
  );
  const names =
    isPlainObject(body) && !('toJSON' in body)
      ? Object.keys(body).filter((name) => body[name] !== undefined)
      : undefined;
  return {
    version: 4,
    form,
    names: names && names.length <= LAZY_PROPERTIES ? names : undefined,
    headers,
    inputs: inputs.inputs,
    edits,
    fingerprint: fingerprintOf(inputs.readings.map(({ text }) => text)),
    etag: etagOf(bytes),
    freshUntil: freshUntil === Infinity ? null : freshUntil,
    bytes,
  };
}
