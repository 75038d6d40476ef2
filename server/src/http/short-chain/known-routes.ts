/**
 * Stands just ahead of Strapi's router. Routing and authentication come out the same for the same request. So what they
 * left on the context of one hit is noted, and the next such request gets that, runs the route's middlewares, and goes
 * straight to its entry. If it is no hit after all, it goes on to the router.
 */
import type { Core } from '@strapi/strapi';
import { LRUCache } from 'lru-cache';

import { serializePlain } from '../../core/fragments/keys';
import { LIMITS } from '../../core/support/limits';
import { holdsAt } from '../cache/remembered';
import type { KnownEntry, ResponseCache } from '../cache/response-cache';
import { type Caller, isAuthenticationUnwrapped, signIn } from '../callers/authentication';
import { callerKey } from '../callers/caller';
import { hasPreviewHeader } from '../current-request';
import { type Exchange, exchangeOf, type RouteGuards } from '../exchange';
import { APOLLO_HEADERS } from '../graphql/graphql-cache';
import { comparableText } from '../inputs/describe';
import type { Context, Middleware, Next } from '../koa';
import { parsedQueryOf } from '../rest/query';
import { applyHeaderChanges, type HeaderChange, noteHeaderChanges } from './header-changes';
import { peekJson, takeJson } from './json-body';
import { runGuards } from './rejoin';
import { copyRouting, type Routing } from './routing';

const REMEMBERED_SIZE = 8_000_000;

interface KnownRoute {
  readonly routing: Routing;
  readonly route: Context['state']['route'];
  readonly headers: readonly HeaderChange[];
  readonly caller: Caller | undefined;
  readonly entry: KnownEntry;
  readonly routeBlocker: Exchange['routeBlocker'];
  /** The route's middlewares, and the signature of the request as they left it. */
  readonly guarded?: { readonly guards: RouteGuards; readonly signature: string };
}

export interface KnownRouteParts {
  readonly strapi: Core.Strapi;
  readonly responses: ResponseCache;
  readonly graphqlEndpoint: string | undefined;
}

/** Whether the app's code has left the routing and the authentication to Strapi. */
function isUnrouted(ctx: Context, { refusal }: Exchange): boolean {
  const { matched, params, newRouterPath } = ctx as Routing;
  return !refusal && !matched && !params && !newRouterPath && !('auth' in ctx.state);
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

/** The same behind a route's middlewares, which can also change the parameters and the caller. */
function signatureBehindGuards(ctx: Context, exchange: Exchange): string | undefined {
  const ahead = signatureOf(ctx, exchange, undefined);
  const [caller, params] = [callerKey(ctx.state.auth), comparableText(ctx.params)];
  const isPlain = !exchange.refusal && !hasPreviewHeader(ctx.req.headers);
  return isPlain && ahead && params && caller !== undefined ? `${ahead}\n${caller}\n${params}` : undefined;
}

export function createKnownRoutes({ strapi, responses, graphqlEndpoint }: KnownRouteParts): Middleware {
  const known = new LRUCache<string, KnownRoute>({
    maxSize: REMEMBERED_SIZE,
    sizeCalculation: (_, signature) => 2000 + 4 * signature.length,
  });

  /** The body of a GraphQL request, which is empty for a GET. `null` for a request that is not for the cache. */
  function bodyOf(ctx: Context, { upstream }: Exchange): string | undefined | null {
    const { method, url = '' } = ctx.req;
    const isGraphql = graphqlEndpoint !== undefined && url.startsWith(graphqlEndpoint);
    if (!isGraphql) return method === 'GET' || method === 'HEAD' ? undefined : null;
    if (!upstream) return null;
    if (method === 'POST') return peekJson(ctx) ?? null;
    return method === 'GET' && 'body' in ctx.request ? '' : null;
  }

  /** Leaves the request as the router and the authentication would. */
  function route(ctx: Context, { routing, route, headers, caller, entry, routeBlocker }: KnownRoute): void {
    copyRouting(routing, ctx);
    Object.assign(ctx.request, { params: ctx.params });
    ctx.state.route = { ...route };
    applyHeaderChanges(ctx.res, headers);
    if (caller) signIn(ctx, caller, { isVerified: true });
    const exchange = exchangeOf(ctx);
    exchange.isGraphql = entry.isGraphql;
    exchange.routeBlocker = routeBlocker;
  }

  function routeAndNote(ctx: Context, next: Next, signature: string, isGraphql: boolean): Promise<unknown> {
    const exchange = exchangeOf(ctx);
    const { url } = ctx.req;
    const hasGlobalStages = exchange.upstream !== undefined;
    const stop = isGraphql ? noteHeaderChanges(ctx.res) : () => [];
    exchange.onRouted = (guards) => {
      exchange.onRouted = undefined;
      const { authentication: caller } = exchange;
      const headers = stop();
      // With no stage at all, this is a request for the front lane.
      const isWanted = guards ? isRoutedAtOnce : hasGlobalStages;
      if (!isWanted || ctx.req.url !== url || (!caller && ctx.state.auth !== undefined)) return;

      const routed = { routing: {}, route: { ...ctx.state.route }, headers, caller };
      copyRouting(ctx, routed.routing);
      const noteOnHit = (guarded?: KnownRoute['guarded']): void => {
        exchange.onHit = (entry) =>
          known.set(signature, { ...routed, entry, routeBlocker: exchange.routeBlocker, guarded });
      };
      if (!guards) return noteOnHit();
      exchange.onGuarded = () => {
        const behind = signatureBehindGuards(ctx, exchange);
        if (behind) noteOnHit({ guards, signature: behind });
      };
    };
    let isRoutedAtOnce = false;
    const routing = next();
    isRoutedAtOnce = ctx.state.route !== undefined;
    return isGraphql ? routing.finally(stop) : routing;
  }

  function answerBehindGuards(ctx: Context, { entry, guarded }: KnownRoute, signature: string): boolean {
    const isSame = signatureBehindGuards(ctx, exchangeOf(ctx)) === guarded?.signature;
    const found = isSame && responses.findKnown(entry);
    if (found && responses.useKnown(ctx, entry, found)) return true;
    known.delete(signature);
    return false;
  }

  return (ctx, next) => {
    const exchange = exchangeOf(ctx);
    const isCandidate =
      isUnrouted(ctx, exchange) && isAuthenticationUnwrapped(strapi) && !hasPreviewHeader(ctx.req.headers);
    const body = isCandidate && !Object.hasOwn(ctx.res, 'setHeader') ? bodyOf(ctx, exchange) : null;
    const signature = body === null ? undefined : signatureOf(ctx, exchange, body);
    if (body === null || signature === undefined) return next();

    const noted = known.get(signature);
    const found = noted && responses.findKnown(noted.entry);
    if (noted && found && (!noted.caller || holdsAt(found.fragment.since, noted.caller))) {
      route(ctx, noted);
      if (noted.guarded)
        return runGuards(ctx, next, noted.guarded.guards, () => answerBehindGuards(ctx, noted, signature));
      if (body) takeJson(ctx, body);
      if (responses.useKnown(ctx, noted.entry, found)) return undefined;
      // The rest is done again by the real ones, with the same result.
      (ctx as Routing).matched = undefined;
    }
    return routeAndNote(ctx, next, signature, body !== undefined);
  };
}
