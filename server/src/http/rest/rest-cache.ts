import { serializePlain } from '../../core/fragments/keys';
import { parseRules, type Rules } from '../../core/fragments/options';
import { InputError, messageOf, quote } from '../../core/support/errors';
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import type { Runtime } from '../../runtime';
import { reportBypass } from '../cache/cache-status';
import type { ResponseCache } from '../cache/response-cache';
import { callerBypass } from '../callers/caller';
import { isPreview } from '../current-request';
import { exchangeOf } from '../exchange';
import type { Context, Middleware, Route, RouteConfig } from '../koa';
import { nameOfFunction, type Pipeline } from '../pipeline/pipeline';
import { canonical, isAsSent, isListed, sentParameters } from './query';
import {
  couldMatch,
  fullPathOf,
  isCoreRead,
  isNeverCached,
  isOutOfReach,
  matchesPath,
  type Router,
} from './route-selection';

interface CachedRoute {
  readonly path: string;
  readonly rules: Rules | false | undefined;
  readonly isNever: boolean;
  readonly isDefault: boolean;
}

function rulesOf({ config, path }: Route): Rules | false | undefined {
  const given = config?.cacheFlag;
  try {
    return given === undefined || given === false ? given : parseRules(given === true ? {} : given);
  } catch (error) {
    throw new InputError(`config.cacheFlag of the route ${quote(path)}: ${messageOf(error)}`);
  }
}

function nameOf(item: unknown): string {
  if (typeof item === 'function') return nameOfFunction(item);
  return String(isRecord(item) ? (item.name ?? item.resolve) : item);
}

/** Puts the response cache behind the guards of each GET route. */
export class RestCache {
  readonly #paths: string[] = [];
  readonly #routes = new WeakMap<RouteConfig, CachedRoute>();

  constructor(
    private readonly runtime: Runtime,
    private readonly responses: ResponseCache,
    private readonly pipeline: Pipeline,
  ) {}

  /** The route is copied, since routes may share a config. */
  attach(router: Router, route: Route): Route {
    const { strapi } = this.runtime;
    if (isOutOfReach(strapi, router, route)) return route;

    const rules = rulesOf(route);
    const path = fullPathOf(strapi, router, route);
    const cached = {
      path,
      rules,
      isNever: isNeverCached(route),
      isDefault: Boolean(rules) || isCoreRead(strapi, route),
    };
    const { middlewares = [] } = route.config ?? {};
    const config = { ...route.config, middlewares: [...middlewares, this.#middleware(cached, route.config ?? {})] };
    this.#paths.push(path);
    this.#routes.set(config, cached);
    return { ...route, config };
  }

  /** Whether the request is for a cached route that authenticates in the usual way. */
  covers(ctx: Context): boolean {
    const { config, info } = ctx.state.route ?? {};
    return info?.type === 'content-api' && config?.auth !== false && !config?.auth?.strategies && this.#isCached(ctx);
  }

  /**
   * With `query: 'ignore'` the handler must not see the query either, or the first caller's would shape everybody's
   * answer. It goes before the route's guards add filters of their own, and stays if a global middleware has.
   */
  dropIgnoredQuery(ctx: Context): void {
    if (this.runtime.settings.responses.query !== 'ignore' || !this.#isCached(ctx) || isPreview(ctx)) return;
    if (isAsSent(ctx)) ctx.querystring = '';
  }

  #isCached(ctx: Context): boolean {
    const config = ctx.state.route?.config;
    const route = config && this.#routes.get(config);
    return route !== undefined && !this.#routeBypass(route, ctx);
  }

  warnOfIdlePatterns(): void {
    for (const key of ['include', 'exclude'] as const) {
      for (const pattern of this.runtime.settings.responses[key]) {
        if (!this.#paths.some((path) => couldMatch(pattern, path))) {
          this.runtime.log.warn(`responses.${key}: /${pattern.source}/ matches no GET route.`);
        }
      }
    }
  }

  #routeBypass({ path, rules, isNever, isDefault }: CachedRoute, ctx: Context): string | undefined {
    const { include, exclude } = this.runtime.settings.responses;
    if (isNever) return 'never-cached';
    if (rules === false || matchesPath(exclude, ctx.path) || matchesPath(exclude, path)) return 'excluded';
    return isDefault || matchesPath(include, ctx.path) || matchesPath(include, path) ? undefined : 'not-included';
  }

  #middleware(route: CachedRoute, { policies = [], middlewares = [] }: RouteConfig): Middleware {
    const { responses: settings, defaultDuration } = this.runtime.settings;
    // A strict API refuses unknown parameters, and must get to see them.
    const ignoredParameters = this.runtime.strapi.config.get('api.rest.strictParams') ? [] : settings.ignoreParameters;
    const ownMiddlewares = middlewares.map(nameOf);

    return async (ctx, next) => {
      const bypass = (reason: string): Promise<unknown> => (reportBypass(ctx, reason), next());
      const reason = this.#routeBypass(route, ctx) ?? this.responses.unavailable ?? callerBypass(ctx, settings.users);
      if (reason) return bypass(reason);
      if (isPreview(ctx)) return bypass('draft');

      const counts = (name: string): boolean => !isListed(name, ignoredParameters);
      if (settings.query === 'bypass' && sentParameters(ctx).some(counts)) return bypass('query-string');
      const query = Object.fromEntries(Object.entries(ctx.query).filter(([name]) => counts(name)));

      const key = requestKey(route, ctx, query);
      if (key === undefined) return bypass('unusable-key');

      const custom = [...this.pipeline.customLayers(ctx), ...ownMiddlewares];
      const unsafe = custom.find((name) => !settings.safeMiddlewares.includes(name));
      exchangeOf(ctx).routeBlocker =
        policies.length > 0 ? `the policy ${nameOf(policies[0])}` : unsafe && `the middleware ${unsafe}`;
      return this.responses.serve({
        ctx,
        next,
        key,
        label: ctx.originalUrl,
        ignoredParameters,
        lifetime: settings.duration ?? defaultDuration,
        rules: route.rules || undefined,
        isObserved: custom.length + this.pipeline.custom.length > 0,
      });
    };
  }
}

/** From the query and the parameters as they are now, since middlewares change them without changing the URL. */
function requestKey(route: CachedRoute, ctx: Context, query: object): string | undefined {
  try {
    const key = serializePlain([route.path, ctx.path, ctx.params ?? {}, canonical(query)]);
    return key.length > LIMITS.keyLength ? undefined : key;
  } catch {
    return undefined;
  }
}
