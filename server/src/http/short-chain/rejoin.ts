/**
 * Runs a route's middlewares without Strapi's router and authentication. If the request then needs those after all,
 * because it is no hit or has failed, they run late: up to where the middlewares stand, and around their outcome.
 */
import { LET_IN } from '../callers/authentication';
import { exchangeOf, type RouteGuards } from '../exchange';
import type { Context, Next } from '../koa';
import { moveRouting, type Routing } from './routing';

type RequestLine = Pick<Context['req'], 'method' | 'url'>;

/** The router gets to its route within the call, so no other code sees the request as it is shown here. */
function routeAgain(ctx: Context, router: Next, asRouted: RequestLine): Promise<unknown> {
  const { req, state } = ctx;
  const { method, url } = req;
  const request = ctx.request as Routing;
  const { params } = request;
  const routing = {};
  moveRouting(ctx, routing);
  // Setting `ctx.path` changes the parsed URL that is kept for the old text.
  Object.assign(req, asRouted, { _parsedUrl: undefined });
  ctx.state = { auth: LET_IN };
  try {
    return router();
  } finally {
    Object.assign(req, { method, url });
    moveRouting(routing, ctx);
    request.params = params;
    ctx.state = state;
  }
}

/** `answer` is called behind the middlewares, and returns whether it has answered. */
export function runGuards(ctx: Context, router: Next, guards: RouteGuards, answer: () => boolean): Promise<unknown> {
  const asRouted = { method: ctx.req.method, url: ctx.req.url };
  let late: { handler: Promise<Next>; done: Promise<unknown> } | undefined;

  function rejoin(): NonNullable<typeof late> {
    if (late) return late;
    guards.leave(ctx);
    const reached = new Promise<Next>((resolve) => {
      exchangeOf(ctx).onRejoining = (next) => {
        resolve(next);
        return outcome;
      };
    });
    const done = routeAgain(ctx, router, asRouted);
    const lost = done.then(() => Promise.reject(new Error('The router no longer leads this request to its route.')));
    const handler = Promise.race([reached, lost]);
    // Nobody asks for the handler if the middlewares have answered.
    handler.catch(() => undefined);
    return (late = { handler, done });
  }

  function behindGuards(): Promise<unknown> {
    guards.leave(ctx);
    return answer() ? Promise.resolve() : rejoin().handler.then((next) => guards.serve(ctx, next));
  }

  guards.enter(ctx);
  const outcome: Promise<unknown> = guards.run(ctx, behindGuards);
  return outcome.then(
    () => (late || ctx.res.statusCode !== 200 ? rejoin().done : undefined),
    () => rejoin().done,
  );
}
