/**
 * Runs a route's middlewares without Strapi's router and authentication. If the request then needs those after all,
 * because it is no hit or has failed, they run late: up to where the middlewares stand, and around their outcome.
 */
import { createSlot } from '../../core/support/slot';
import type { Context, Next } from '../../host/koa';
import { routeAgain } from '../../host/strapi/routing';
import { LET_IN } from '../request/authentication';
import { watchOf } from '../request/watch';
import type { RouteSteps } from '../route-steps';

/** Takes what the route would run behind its middlewares, and returns the outcome of those, which have run already. */
type Rejoin = (behindMiddlewares: Next) => Promise<unknown>;

const rejoining = createSlot<Context, Rejoin | undefined>();

/** Call as a request enters its route. It is set only if the router is running late. */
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
    // Nobody asks for the rest if the middlewares have answered.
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
