/** Reads the value that an input has in a request, to compare it with the request that a response was made for. */
import { digest } from '../../core/support/digest';
import type { Context } from '../../host/koa';
import { isEnteredByServer, storeNamed, THIS_PROCESS } from '../../host/node/async-stores';
import { additionsTo, objectAt, propertyNamed } from '../../host/request/additions';
import type { Input } from '../../host/request/input';
import type { AsyncStore } from '../../host/request/taps';
import { comparableText, partsOf } from './describe';

export function additionNames(ctx: Context): string {
  let names = '';
  for (const { place, key } of additionsTo(ctx)) names += `${place}.${String(key)} `;
  return names;
}

/** A status or a body that a middleware has set is something left for the handler too. */
function additionsWithOutcome(ctx: Context): unknown {
  const text = additionNames(ctx) + ctx.res.statusCode;
  return ctx.response.body === undefined ? text : [text, ctx.response.body];
}

const tracersStores = new WeakSet<AsyncStore>();

/**
 * Whether the storage is a tracer's: it has a value before any `request` listener runs, and that value is not plain
 * data.
 */
export function isTracerStorage(storage: AsyncStore, { req }: Context): boolean {
  if (isEnteredByServer(storage, req.socket) && comparableText(storage.getStore()) === undefined)
    tracersStores.add(storage);
  return tracersStores.has(storage);
}

export function withoutParts(value: unknown, names: readonly unknown[]): unknown {
  const parts = names.length > 0 ? partsOf(value) : [];
  return parts.length > 0 ? parts.map(([name, part]) => (names.includes(name) ? [name] : [name, part])) : value;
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
      return additionsWithOutcome(ctx);
    case 'async-store': {
      const storage = storeNamed(input.name);
      // The storage's name is from another process, so this process needs its own variant of the response.
      if (!storage) return { unknownIn: THIS_PROCESS };
      return isTracerStorage(storage, ctx) ? undefined : withoutParts(storage.getStore(), input.ignored);
    }
    case 'query':
      return ctx.query[input.name];
    case 'whole-query':
      return ctx.query;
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

export const textsOf = (ctx: Context, inputs: readonly Input[]): (string | undefined)[] =>
  inputs.map((input) => textOf(() => valueOf(ctx, input)));

/** A digest, so that no header or cookie is stored. */
export const fingerprintOf = (texts: readonly (string | undefined)[]): string => digest(JSON.stringify(texts));
