/** What @koa/router leaves on a context, so that a replay can leave the same without it. */
import { defineHook, verify } from '../hook';
import type { Context, Next } from '../koa';
import { probeContext, routeProbe } from '../probes';

/** In the router's order. */
export interface Routing {
  matched?: unknown[];
  router?: unknown;
  _matchedRoute?: unknown;
  captures?: unknown[];
  params?: Record<string, string>;
  routerPath?: unknown;
  routerName?: unknown;
  newRouterPath?: unknown;
}

const FIELDS = 'matched router _matchedRoute captures params routerPath routerName newRouterPath'.split(' ');

/** Whether the app's code has left the routing to Strapi. */
export function isUnrouted(ctx: Context): boolean {
  const { matched, params, newRouterPath } = ctx as Routing;
  return !matched && !params && !newRouterPath;
}

/** As copies, which one request may change without harming the next. */
function copy(from: Routing, to: Routing): Routing {
  to.matched = from.matched?.slice();
  to.router = from.router;
  to._matchedRoute = from._matchedRoute;
  to.captures = from.captures?.slice();
  to.params = { ...from.params };
  to.routerPath = from.routerPath;
  to.routerName = from.routerName;
  return to;
}

function move(from: Routing, to: Routing): void {
  for (const name of FIELDS.filter((field) => field in from)) {
    Reflect.set(to, name, Reflect.get(from, name));
    Reflect.set(from, name, undefined);
  }
}

export const routingOf = (ctx: Context): Routing => copy(ctx, {});

export function applyRouting(ctx: Context, routing: Routing): void {
  (ctx.request as Routing).params = copy(routing, ctx).params;
}

/** Before the router runs after all. It sets the other fields anew, and would add to this one. */
export function forgetRouting(ctx: Context): void {
  (ctx as Routing).matched = undefined;
}

/**
 * Shows the router the request as it was when a replay routed it, with this state. The router gets to its route within the
 * call, so no other code sees the request like that.
 */
export function routeAgain(
  ctx: Context,
  router: Next,
  asRouted: Pick<Context['req'], 'method' | 'url'>,
  stateMeanwhile: Context['state'],
): Promise<unknown> {
  const { req, state } = ctx;
  const { method, url } = req;
  const request = ctx.request as Routing;
  const { params } = request;
  const routing = {};
  move(ctx, routing);
  // Setting `ctx.path` changes the parsed URL that is kept for the old text.
  Object.assign(req, asRouted, { _parsedUrl: undefined });
  ctx.state = stateMeanwhile;
  try {
    return router();
  } finally {
    Object.assign(req, { method, url });
    move(routing, ctx);
    request.params = params;
    ctx.state = state;
  }
}

export const routingHook = defineHook({
  name: 'routing',
  feature: 'replay',
  install: ({ strapi }) => ({
    async prove() {
      const [{ ctx: routed }, replayed] = [await routeProbe(strapi), probeContext(strapi)];
      verify(isUnrouted(replayed) && !isUnrouted(routed), 'a routed request looks like a new one');
      applyRouting(replayed, routingOf(routed));
      const keysOf = (ctx: Context): string => String([ctx, ctx.request].map((object) => Object.keys(object)));
      verify(keysOf(replayed) === keysOf(routed), 'the router leaves more on a request than a replay would');
    },
  }),
});
