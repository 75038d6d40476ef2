/** What @koa/router leaves on a context, so that a replay can leave the same without it. */
import { defineHook, verify } from '../hook';
import type { Context, Next } from '../koa';
import { probeContext, routeProbe } from '../probes';

/** The fields are in the order in which the router sets them. */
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

/** Arrays and `params` are copied, so that one request may change them without affecting the next. */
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

/**
 * Call before the router runs on a replayed request. The router overwrites the other fields, but appends to `matched`.
 */
export function forgetRouting(ctx: Context): void {
  (ctx as Routing).matched = undefined;
}

/**
 * Runs the router late, showing it the method and URL that the replay routed, and `stateMeanwhile` as the state. The
 * router reaches the route synchronously, so no other code sees these temporary values.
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
  // Setting `ctx.path` mutates `_parsedUrl`, which would then be wrong for the restored URL.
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
