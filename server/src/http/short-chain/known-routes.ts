/**
 * Stands just ahead of Strapi's router. Where none of the app's code lies between there and the cache, routing and
 * authentication come out the same for the same request. So what they left on the context of one hit is noted, and the
 * next such request gets that and goes straight to its entry. If it is no hit after all, it goes on to the router.
 */
import { LRUCache } from 'lru-cache';

import { serializePlain } from '../../core/fragments/keys';
import { LIMITS } from '../../core/support/limits';
import { holdsAt } from '../cache/remembered';
import type { KnownEntry, ResponseCache } from '../cache/response-cache';
import { type Caller, signIn } from '../callers/authentication';
import { hasPreviewHeader } from '../current-request';
import { type Exchange, exchangeOf } from '../exchange';
import { APOLLO_HEADERS } from '../graphql/graphql-cache';
import type { Context, Middleware, Next } from '../koa';
import { parsedQueryOf } from '../rest/query';
import { applyHeaderChanges, type HeaderChange, noteHeaderChanges } from './header-changes';
import { peekJson, takeJson } from './json-body';

const REMEMBERED_SIZE = 8_000_000;

/** What @koa/router leaves on a context, in its order. */
interface Routing {
  matched?: unknown[];
  router?: unknown;
  _matchedRoute?: unknown;
  captures?: unknown[];
  params?: Record<string, string>;
  routerPath?: unknown;
  routerName?: unknown;
  newRouterPath?: unknown;
}

interface KnownRoute {
  readonly routing: Routing;
  readonly route: Context['state']['route'];
  readonly headers: readonly HeaderChange[];
  readonly caller: Caller | undefined;
  readonly entry: KnownEntry;
}

export interface KnownRouteParts {
  readonly responses: ResponseCache;
  readonly graphqlEndpoint: string | undefined;
}

function copyRouting(from: Routing, to: Routing): void {
  to.matched = from.matched?.slice();
  to.router = from.router;
  to._matchedRoute = from._matchedRoute;
  to.captures = from.captures?.slice();
  to.params = { ...from.params };
  to.routerPath = from.routerPath;
  to.routerName = from.routerName;
}

/** Whether the app's code has left the routing and the authentication to Strapi. */
function isUnrouted(ctx: Context, { hasUnwatchedCode }: Exchange): boolean {
  const { matched, params, newRouterPath } = ctx as Routing;
  return !hasUnwatchedCode && !matched && !params && !newRouterPath && !('auth' in ctx.state);
}

/** All that the way to the cache, and the key there, can depend on. `undefined` if that cannot be put into text. */
function signatureOf(ctx: Context, { upstream }: Exchange, body: string | undefined): string | undefined {
  const { method, url, headers } = ctx.req;
  let text = `${method} ${url}\n${ctx.originalUrl}\n${upstream?.hasRun}${upstream?.text}`;
  try {
    const query = parsedQueryOf(ctx);
    text += `\n${query ? serializePlain(query) : ''}\n${JSON.stringify(headers.authorization ?? null)}`;
  } catch {
    return undefined;
  }
  if (body === undefined) return text.length > LIMITS.keyLength ? undefined : text;
  // GraphQL's route has a CORS middleware of its own.
  const more = [headers.origin, ctx.res.getHeader('vary'), ...APOLLO_HEADERS.map((name) => headers[name])];
  return `${text}\n${JSON.stringify(more)}\n${body}`;
}

export function createKnownRoutes({ responses, graphqlEndpoint }: KnownRouteParts): Middleware {
  const known = new LRUCache<string, KnownRoute>({
    maxSize: REMEMBERED_SIZE,
    sizeCalculation: (_, signature) => 2000 + 4 * signature.length,
  });

  /** The body of a GraphQL request, which is empty for a GET. `null` for a request that is not for the cache. */
  function bodyOf(ctx: Context): string | undefined | null {
    const { method, url = '' } = ctx.req;
    const isGraphql = graphqlEndpoint !== undefined && url.startsWith(graphqlEndpoint);
    if (!isGraphql) return method === 'GET' || method === 'HEAD' ? undefined : null;
    if (method === 'POST') return peekJson(ctx) ?? null;
    return method === 'GET' && 'body' in ctx.request ? '' : null;
  }

  function answer(ctx: Context, exchange: Exchange, route: KnownRoute, body: string | undefined): boolean {
    const { caller, entry } = route;
    const found = responses.findKnown(entry);
    if (!found || (caller && !holdsAt(found.fragment.since, caller))) return false;

    copyRouting(route.routing, ctx);
    Object.assign(ctx.request, { params: ctx.params });
    ctx.state.route = { ...route.route };
    applyHeaderChanges(ctx.res, route.headers);
    if (body) takeJson(ctx, body);
    if (caller) signIn(ctx, caller, { isVerified: true });
    exchange.isGraphql = entry.isGraphql;
    exchange.routeCounts = entry.routeCounts;
    exchange.isShortcut = responses.useKnown(ctx, entry, found);
    if (exchange.isShortcut) return true;

    // The rest is done again by the real ones, with the same result.
    (ctx as Routing).matched = undefined;
    return false;
  }

  function routeAndNote(ctx: Context, next: Next, signature: string, isGraphql: boolean): Promise<unknown> {
    const exchange = exchangeOf(ctx);
    const { url } = ctx.req;
    const stop = isGraphql ? noteHeaderChanges(ctx.res) : () => [];
    exchange.onReachingCache = () => {
      const headers = stop();
      return (entry) => {
        const { authentication: caller } = exchange;
        if (ctx.req.url !== url || (!caller && ctx.state.auth !== undefined)) return;
        const routing = {};
        copyRouting(ctx, routing);
        known.set(signature, { routing, route: { ...ctx.state.route }, headers, caller, entry });
      };
    };
    return isGraphql ? next().finally(stop) : next();
  }

  return (ctx, next) => {
    const exchange = exchangeOf(ctx);
    // With no stage ahead of it, this is a request that the front lane has yet to record.
    const isCandidate = exchange.upstream && isUnrouted(ctx, exchange) && !hasPreviewHeader(ctx.req.headers);
    const body = isCandidate && !Object.hasOwn(ctx.res, 'setHeader') ? bodyOf(ctx) : null;
    const signature = body === null ? undefined : signatureOf(ctx, exchange, body);
    if (body === null || signature === undefined) return next();

    const route = known.get(signature);
    if (route && answer(ctx, exchange, route, body)) return undefined;
    return routeAndNote(ctx, next, signature, body !== undefined);
  };
}
