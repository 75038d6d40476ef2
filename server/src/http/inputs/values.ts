/** Reads the value that an input has in a request, to compare it with the request that a response was made for. */
import { digest } from '../../core/support/digest';
import { findExchange } from '../exchange';
import type { Context } from '../koa';
import { additionsTo, objectAt, propertyNamed } from './additions';
import { comparableText } from './describe';
import type { Input } from './input';

export const additionNames = (ctx: Context): string[] =>
  additionsTo(ctx).map(({ place, key }) => `${place}.${String(key)}`);

function additionsWithOutcome(ctx: Context): unknown {
  const text = JSON.stringify([additionNames(ctx), ctx.res.statusCode]);
  return ctx.response.body === undefined ? text : [text, ctx.response.body];
}

export function valueOf(ctx: Context, input: Input): unknown {
  switch (input.kind) {
    case 'header':
      return propertyNamed(ctx.req.headers, input.name);
    case 'header-names':
      return Object.keys(ctx.req.headers).sort();
    case 'cookie':
      return ctx.cookies.get(input.name, { signed: false });
    case 'state':
      return propertyNamed(ctx.state, input.name);
    case 'state-names':
      return Reflect.ownKeys(ctx.state).map(String).sort();
    case 'addition':
      return propertyNamed(objectAt(ctx, input.place), input.name);
    case 'additions':
      // A status or a body that a middleware has set is something left for the handler too.
      return additionsWithOutcome(ctx);
    case 'async-store':
      return findExchange(ctx)?.upstream?.describeAsyncStore(input.index).text;
    case 'async-store-count':
      return findExchange(ctx)?.upstream?.asyncStores.length ?? 0;
    case 'query':
      return ctx.query[input.name];
    case 'preset':
      return ctx.res.getHeader(input.name);
    case 'method':
      return ctx.req.method;
    case 'url':
      return [ctx.req.url, ctx.originalUrl];
  }
}

/** `undefined` for a value that cannot be compared, or whose getter throws. */
export function textOf(read: () => unknown): string | undefined {
  try {
    return comparableText(read());
  } catch {
    return undefined;
  }
}

/** Most handlers read the same few inputs, so one request's digest is usually the next one's too. */
let latest: { readonly texts: readonly (string | undefined)[]; readonly digest: string } | undefined;

/** A digest, so that no header or cookie is stored. */
export function fingerprint(texts: readonly (string | undefined)[]): string {
  if (latest?.texts.length !== texts.length || !latest.texts.every((text, at) => text === texts[at]))
    latest = { texts: [...texts], digest: digest(JSON.stringify(texts)) };
  return latest.digest;
}

export function fingerprintOf(ctx: Context, inputs: readonly Input[]): string {
  return fingerprint(inputs.map((input) => textOf(() => valueOf(ctx, input))));
}
