/** The steps of a request in a route that may be cached. REST and GraphQL differ only in how they admit the request. */
import type { Context, Middleware, Next, RouteConfig } from '../host/koa';
import { policyOf } from '../host/strapi/routes';
import type { Admission } from './cache/admission';

export interface RouteSteps {
  /** Runs just after authentication, and starts watching the route's policies and middlewares. May be called twice. */
  enter(ctx: Context): void;
  /** The route's middlewares, where the plugin runs them itself. */
  readonly middlewares?: (ctx: Context, next: Next) => Promise<unknown>;
  /** Runs after all policies and middlewares, and returns a cache key or a reason to bypass. */
  admit(ctx: Context): Admission;
}

/** The config, with `enter` ahead of the policies and the middlewares that Strapi runs. */
export function entering(config: RouteConfig | undefined, enter: RouteSteps['enter']): RouteConfig {
  const { policies = [], middlewares = [] } = config ?? {};
  const first: Middleware = (ctx, next) => {
    enter(ctx);
    return next();
  };
  if (policies.length > 0) return { ...config, policies: [policyOf(enter), ...policies] };
  return { ...config, middlewares: middlewares.length > 0 ? [first, ...middlewares] : [] };
}
