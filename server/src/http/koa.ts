import type { Next, ParameterizedContext } from 'koa';

/** `ctx.state.auth`, as Strapi's strategies leave it. */
export interface Auth {
  strategy: { name?: string };
  credentials?: Record<string, unknown> | null;
  ability?: { rules?: unknown[] } | null;
}

export interface RouteConfig {
  auth?: false | { strategies?: unknown[] };
  policies?: unknown[];
  middlewares?: unknown[];
  prefix?: string;
  cacheFlag?: unknown;
}

export interface Route {
  method: string;
  path: string;
  handler: unknown;
  config?: RouteConfig;
  info?: { apiName?: string; pluginName?: string; type?: string };
}

interface State {
  auth?: Auth;
  isAuthenticated?: boolean;
  route?: Partial<Route>;
  session?: unknown;
  user?: unknown;
  /** On the admin panel's routes. */
  userAbility?: unknown;
}

export type Context = ParameterizedContext<State, { params?: Record<string, string> }>;
export type Middleware = (ctx: Context, next: Next) => unknown;
export type { Next };

/** Strapi's own error of that name, or one of Koa's with that status. */
export const isNotFoundError = (error: unknown): error is Error =>
  error instanceof Error && (error.name === 'NotFoundError' || ('status' in error && error.status === 404));

const REFUSALS = ['ForbiddenError', 'PolicyError', 'UnauthorizedError'];

/** Whether it turns the caller away, and is no failure of the server. */
export const isRefusal = (error: unknown): boolean =>
  error instanceof Error && (REFUSALS.includes(error.name) || ('status' in error && Number(error.status) < 500));
