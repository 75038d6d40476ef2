/**
 * Runs a route's middlewares without Strapi's router and authentication. If the request is no hit after all, or fails,
 * the router and the authentication run late: they proceed to the middlewares' place in the route, and get the result
 * of the earlier run. So the app's middlewares run exactly once for each request.
 */
import { createSlot } from '../../core/support/slot';
import type { Context, Next } from '../../host/koa';
import { routeAgain } from '../../host/strapi/routing';
import { LET_IN } from '../request/authentication';
import { watchOf } from '../request/watch';
import type { RouteSteps } from '../route-steps';

/**
 * Takes the steps behind the route's middlewares, and returns the promise of those middlewares, which have started
 * already.
 */
type Rejoin = (behindMiddlewares: Next) => Promise<unknown>;

const rejoining = createSlot<Context, Rejoin | undefined>();

/** Call as a request enters its route. Returns `undefined` unless the router is running late. */
export function takeRejoin(ctx: Context): Rejoin | undefined {
  const rejoin = rejoining.get(ctx);
  if (rejoin) rejoining.set(ctx, undefined);
  return rejoin;
}

/** `answer` is called behind the middlewares, and returns whether it has answered. */
export function runWithoutRouter(
  ctx: Context,
  router: Next,
  steps: RouteSteps,
  answer: () => boolean,
): Promise<unknown> {
  const asRouted = { method: ctx.req.method, url: ctx.req.url };
  let late: { rest: Promise<Next>; done: Promise<unknown> } | undefined;

  function rejoin(): NonNullable<typeof late> {
    if (late) return late;
    const reached = new Promise<Next>((resolve) =>
      rejoining.set(ctx, (rest) => {
        resolve(rest);
        return outcome;
      }),
    );
    watchOf(ctx)?.close();
    const done = routeAgain(ctx, router, asRouted, { auth: LET_IN });
    const lost = done.then(() => Promise.reject(new Error('The router no longer leads this request to its route.')));
    const rest = Promise.race([reached, lost]);
    // Nothing awaits this promise if the middlewares have answered without calling `next`.
    rest.catch(() => undefined);
    return (late = { rest, done });
  }

  const behindMiddlewares: Next = () => (answer() ? Promise.resolve() : rejoin().rest.then((rest) => rest()));
  steps.enter(ctx);
  const outcome: Promise<unknown> = steps.middlewares?.(ctx, behindMiddlewares) ?? behindMiddlewares();
  return outcome.then(
    () => (late || ctx.res.statusCode !== 200 ? rejoin().done : undefined),
    () => rejoin().done,
  );
}
