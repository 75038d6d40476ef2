/** An input is something of a request that the key does not hold, named as `kind:name`. This reads its value. */
import type { IncomingMessage } from 'node:http';

import { serializePlain } from '../../core/fragments/keys';
import { digest } from '../../core/support/digest';
import type { Context } from '../koa';

/** What Koa, its router and Strapi's own middlewares put on a context and on its request. */
const STOCK_PROPERTIES = new Set(
  `request response app req res originalUrl state matched router captures params routerPath routerName _matchedRoute
   _matchedRouteName newRouterPath respond ctx _querycache _accept memoizedURL rawBody files`.split(/\s+/),
);

const sizesAtArrival = new WeakMap<IncomingMessage, number>();

/** Call before the app's middlewares. Properties keep their order, so whatever comes after these is theirs. */
export function noteArrival(req: IncomingMessage): void {
  sizesAtArrival.set(req, Object.keys(req).length);
}

/** The objects on which middlewares leave things for a handler, with the names of those things. */
export function additionsTo(ctx: Context): [kind: string, target: object, names: string[]][] {
  const added = (target: object): string[] => Object.keys(target).filter((name) => !STOCK_PROPERTIES.has(name));
  const onReq = Object.keys(ctx.req).slice(sizesAtArrival.get(ctx.req) ?? Infinity);
  return [
    ['context', ctx, added(ctx)],
    ['request', ctx.request, added(ctx.request)],
    // Node adds a few of its own as it goes.
    ['req', ctx.req, onReq.filter((name) => !/^_(?:eventsCount|parsedUrl|passport)$/.test(name))],
  ];
}

export function valueOf(ctx: Context, input: string): unknown {
  const [kind, name] = [input.slice(0, input.indexOf(':')), input.slice(input.indexOf(':') + 1)];
  switch (kind) {
    case 'header':
      return name === '*' ? Object.keys(ctx.req.headers).sort() : ctx.req.headers[name];
    case 'state':
      return name === '*' ? Object.keys(ctx.state).sort() : Reflect.get(ctx.state, name);
    case 'context':
      return name === '*' ? additionsTo(ctx).map(([, , names]) => names) : Reflect.get(ctx, name);
    case 'request':
    case 'req':
      return Reflect.get(ctx[kind], name);
    case 'cookie':
      return ctx.cookies.get(name, { signed: false });
    case 'query':
      return ctx.query[name];
    case 'preset':
      return ctx.res.getHeader(name);
    default:
      return ctx.req.url;
  }
}

/** Nothing for a value that is not plain data, and so cannot be compared. */
export function spellValue(value: unknown): string | undefined {
  try {
    return value === undefined ? '' : serializePlain(value);
  } catch {
    return undefined;
  }
}

/** A digest, so that no header or cookie is stored. */
export const fingerprint = (values: readonly (string | undefined)[]): string => digest(JSON.stringify(values));

export function fingerprintOf(ctx: Context, names: readonly string[]): string {
  return fingerprint(names.map((name) => spellValue(valueOf(ctx, name))));
}
