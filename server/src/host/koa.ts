/** The shapes of Strapi's server that its own types leave out. */
import type { Core } from '@strapi/strapi';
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

/** What Strapi is given as a group of routes. */
export interface RouteGroup {
  type?: string;
  prefix?: string;
  routes: Route[];
}

/** One route of @koa/router, or what one call of its `use` has added. */
export interface Layer {
  path: unknown;
  /** Empty for a layer that was added with `use`. */
  methods: string[];
  stack: Middleware[];
  captures(path: string): unknown[];
}

export interface Router {
  readonly constructor: new () => Router;
  readonly stack: Layer[];
  routes(): Middleware;
  allowedMethods: (this: Router, options?: unknown) => Middleware;
  /** `path` lists the layers that match the path, and `pathAndMethod` the layers that also run for the method. */
  match: (this: Router, path: string, method: string) => { path: Layer[]; pathAndMethod: Layer[]; route: boolean };
}

export function routerOf(strapi: Core.Strapi): Router {
  const router: unknown = strapi.server.router;
  return router as Router;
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

export function currentContextOf(strapi: Core.Strapi): Context | undefined {
  const ctx: unknown = strapi.requestContext.get();
  return ctx as Context | undefined;
}

/** Matches Strapi's `NotFoundError`, and any error with status 404, such as Koa's. */
export const isNotFoundError = (error: unknown): error is Error =>
  error instanceof Error && (error.name === 'NotFoundError' || ('status' in error && error.status === 404));

const REFUSALS = ['ForbiddenError', 'PolicyError', 'UnauthorizedError'];

/** Whether the error rejects the request (a 4xx), as opposed to a failure of the server. */
export const isRefusal = (error: unknown): boolean =>
  error instanceof Error && (REFUSALS.includes(error.name) || ('status' in error && Number(error.status) < 500));
