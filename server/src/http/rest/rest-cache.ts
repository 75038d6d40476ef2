import type { Core } from '@strapi/strapi';
import compose from 'koa-compose';

import type { Settings } from '../../config';
import type { BypassReason } from '../../contracts';
import { serializePlain } from '../../core/fragments/keys';
import { parseRules, type Rules } from '../../core/fragments/options';
import type { RouteCounts } from '../../core/route-statistics';
import type { Statistics } from '../../core/statistics';
import { digest } from '../../core/support/digest';
import { InputError, messageOf, quote } from '../../core/support/errors';
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import type { Logger } from '../../core/support/logger';
import { bypass } from '../cache/cache-status';
import type { ResponseCache } from '../cache/response-cache';
import { callerBypass } from '../callers/caller';
import { hasOtherStatus, isPreview } from '../current-request';
import { exchangeOf, type RouteGuards } from '../exchange';
import type { Context, Middleware, Next, Route, RouteConfig } from '../koa';
import type { AppCode } from '../pipeline/app-code';
import { type Blocker, blockerAmong } from '../pipeline/blockers';
import type { Pipeline } from '../pipeline/pipeline';
import { hasDocumentMiddlewares } from '../pipeline/registrations';
import type { RouterLayers } from '../pipeline/router-layers';
import type { Stage, Stages } from '../pipeline/stages';
import { mayAskForDrafts } from './drafts';
import { canonical, isAsSent, isForTracking, sentParameters, withoutParameters } from './query';
import { makeMiddlewares } from './route-middlewares';
import {
  coreReadOf,
  couldMatch,
  fullPathOf,
  isNeverCached,
  isOutOfReach,
  isStockAction,
  matchesPath,
  type Router,
} from './route-selection';

export interface RouteCacheParts {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly log: Logger;
  readonly statistics: Statistics;
  readonly responses: ResponseCache;
  readonly pipeline: Pick<Pipeline, 'custom'>;
  readonly routerLayers: RouterLayers;
  readonly appCode: AppCode;
}

interface CachedRoute {
  readonly path: string;
  readonly rules: Rules | false | undefined;
  /** Whether a CDN may answer without its middlewares. */
  readonly isShareable: boolean;
  readonly isNever: boolean;
  readonly isDefault: boolean;
  /** Whether Strapi's own controller and service answer it. Apps may change those until the first request. */
  readonly isStock: () => boolean;
  readonly policies: readonly string[];
  readonly middlewares: readonly Stage[];
  /** Whether the plugin runs those itself, and so can on the short chain too. */
  readonly runsMiddlewares: boolean;
  /** From its first request. */
  counts?: RouteCounts;
}

function optionsOf({ config, path }: Route): Pick<CachedRoute, 'rules' | 'isShareable'> {
  const given = config?.cacheFlag === true ? {} : config?.cacheFlag;
  if (given === undefined || given === false) return { rules: given, isShareable: false };
  try {
    if (!isRecord(given)) return { rules: parseRules(given), isShareable: false };
    const { shareable = false, ...rules } = given;
    if (typeof shareable !== 'boolean')
      throw new InputError(`\`shareable\` must be true or false, but got ${quote(shareable)}.`);
    return { rules: parseRules(rules), isShareable: shareable };
  } catch (error) {
    throw new InputError(`config.cacheFlag of the route ${quote(path)}: ${messageOf(error)}`);
  }
}

/** A route names a policy or a middleware by text, by an object, or gives it as a function. */
function nameOf(item: unknown, path: string): string {
  if (typeof item === 'function') return item.name || `route::${path}`;
  return String(isRecord(item) ? (item.name ?? item.resolve) : item);
}

function blockerOf({ policies: [policy] }: CachedRoute, stages: readonly Stage[]): Blocker | undefined {
  return policy === undefined ? blockerAmong(stages) : { kind: 'policy', name: policy };
}

/** Puts the response cache behind the guards of each GET route. */
export class RestCache {
  readonly #paths: string[] = [];
  readonly #routes = new WeakMap<RouteConfig, CachedRoute>();
  readonly #isStrict: boolean;

  constructor(private readonly parts: RouteCacheParts & { readonly stages: Stages }) {
    this.#isStrict = Boolean(parts.strapi.config.get('api.rest.strictParams'));
  }

  /** The route is copied, since routes may share a config. */
  attach(router: Router, route: Route): Route {
    if (isOutOfReach(this.parts.strapi, router, route)) return route;

    const given = route.config?.middlewares ?? [];
    const made = given.length > 0 ? makeMiddlewares(this.parts.strapi, given) : undefined;
    const cached = { ...this.#describe(router, route), runsMiddlewares: made !== undefined };
    const serve: Middleware = (ctx, next) => this.#serve(cached, ctx, next);
    const config = { ...route.config, middlewares: made ? [this.#guarded(cached, made)] : [...given, serve] };
    this.#paths.push(cached.path);
    this.#routes.set(config, cached);
    return { ...route, config };
  }

  /** Whether the request is for a cached route that authenticates in the usual way. */
  covers(ctx: Context): boolean {
    const { config, info } = ctx.state.route ?? {};
    const isUsual = info?.type === 'content-api' && config?.auth !== false && !config?.auth?.strategies;
    return isUsual && this.#cachedRouteOf(ctx) !== undefined;
  }

  /** Call for every request, between its authentication and the route's policies. */
  beforeGuards(ctx: Context): void {
    const route = this.#cachedRouteOf(ctx);
    if (!route) return;
    // With `query: 'ignore'` the handler must not see the query either, or the first caller's would shape everybody's
    // answer. It goes before the route's guards add filters of their own, and stays if a global middleware has.
    const ignoresQuery = this.parts.settings.responses.query === 'ignore' && !this.parts.settings.observe;
    if (ignoresQuery && !isPreview(ctx) && !hasOtherStatus(ctx) && isAsSent(ctx)) ctx.querystring = '';

    if (route.policies.length + route.middlewares.length > 0)
      this.parts.appCode.enter(ctx, { isSafe: !blockerOf(route, route.middlewares) });
  }

  warnOfIdlePatterns(): void {
    const { settings, log } = this.parts;
    for (const key of ['include', 'exclude'] as const) {
      for (const pattern of settings.responses[key]) {
        if (pattern instanceof RegExp && !this.#paths.some((path) => couldMatch(pattern, path)))
          log.warn(`responses.${key}: /${pattern.source}/ matches no GET route.`);
      }
    }
  }

  /** The route's middlewares and the cache, as one. */
  #guarded(route: CachedRoute, middlewares: Middleware[]): Middleware {
    const guards: RouteGuards = {
      enter: (ctx) => this.beforeGuards(ctx),
      run: compose(middlewares),
      leave: (ctx) => this.parts.appCode.leave(ctx),
      serve: (ctx, next) => this.#serve(route, ctx, next),
    };
    return (ctx, next) => {
      const exchange = exchangeOf(ctx);
      const { onRejoining } = exchange;
      exchange.onRejoining = undefined;
      if (onRejoining) return onRejoining(next);
      exchange.onRouted?.(guards);
      return guards.run(ctx, () => {
        guards.leave(ctx);
        exchange.onGuarded?.();
        return guards.serve(ctx, next);
      });
    };
  }

  /** A strict API refuses unknown parameters, and must get to see them. */
  get #ignoredParameters(): readonly string[] {
    return this.#isStrict ? [] : this.parts.settings.responses.ignoreParameters;
  }

  /** A middleware may tell callers apart by a parameter, unseen. Only the config can vouch that none does. */
  get #ignoredByMiddlewares(): readonly string[] {
    const isVouchedFor = this.parts.settings.fixed.includes('responses.ignoreParameters');
    return isVouchedFor ? this.#ignoredParameters : this.#ignoredParameters.filter(isForTracking);
  }

  #describe(router: Router, route: Route): Omit<CachedRoute, 'runsMiddlewares'> {
    const { strapi, stages } = this.parts;
    const { policies = [], middlewares = [] } = route.config ?? {};
    const { rules, isShareable } = optionsOf(route);
    const path = fullPathOf(strapi, router, route);
    const coreRead = coreReadOf(strapi, route);
    let isStock: boolean | undefined;
    const stageOf = (item: unknown): Stage =>
      typeof item === 'function'
        ? stages.ofFunction(item as Middleware, nameOf(item, path))
        : stages.named(nameOf(item, path));
    return {
      path,
      rules,
      isShareable,
      isNever: isNeverCached(route),
      isDefault: Boolean(rules) || coreRead !== undefined,
      isStock: () => (isStock ??= coreRead !== undefined && isStockAction(strapi, coreRead)),
      policies: policies.map((policy) => nameOf(policy, path)),
      middlewares: middlewares.map(stageOf),
    };
  }

  #cachedRouteOf(ctx: Context): CachedRoute | undefined {
    const config = ctx.state.route?.config;
    const route = config && this.parts.settings.responses.enabled ? this.#routes.get(config) : undefined;
    return route && !this.#routeBypass(route, ctx) ? route : undefined;
  }

  #routeBypass({ path, rules, isNever, isDefault }: CachedRoute, ctx: Context): BypassReason | undefined {
    const { include, exclude } = this.parts.settings.responses;
    if (isNever) return 'never-cached';
    const asked = ctx.request.path;
    if (rules === false || matchesPath(exclude, asked) || matchesPath(exclude, path)) return 'excluded';
    return isDefault || matchesPath(include, asked) || matchesPath(include, path) ? undefined : 'not-included';
  }

  #requestBypass(route: CachedRoute, ctx: Context): BypassReason | undefined {
    const { query, users } = this.parts.settings.responses;
    const reason = this.#routeBypass(route, ctx) ?? this.parts.responses.unavailable ?? callerBypass(ctx, users);
    if (reason) return reason;
    if (isPreview(ctx) || (hasOtherStatus(ctx) && route.isStock())) return 'draft';
    return query === 'bypass' && sentParameters(ctx, this.#ignoredParameters).length > 0 ? 'query-string' : undefined;
  }

  #serve(route: CachedRoute, ctx: Context, next: Next): Promise<void> {
    const { strapi, settings, responses, pipeline, routerLayers, appCode } = this.parts;
    appCode.leave(ctx);
    if (!settings.responses.enabled) return next();

    const exchange = exchangeOf(ctx);
    exchange.routeCounts = route.counts ??= this.parts.statistics.routes.of('rest', route.path);
    const reason = this.#requestBypass(route, ctx);
    if (reason) return bypass(ctx, next, reason);

    // Guards may have rewritten a request that was not for the cache when they began, and so were not watched.
    if (route.policies.length + route.middlewares.length > 0 && !exchange.upstream)
      exchange.refusal ??= 'unwatched-code';
    const key = this.#requestKey(route, ctx);
    if (key === undefined) return bypass(ctx, next, 'unusable-key');

    const ahead = routerLayers.aheadOf(ctx);
    const stages = [...ahead, ...route.middlewares];
    exchange.routeBlocker = blockerOf(route, stages);
    return responses.serve({
      ctx,
      next,
      key,
      label: ctx.originalUrl,
      ignoredParameters: this.#ignoredParameters,
      lifetime: settings.responses.duration ?? settings.defaultDuration,
      rules: route.rules || undefined,
      appSeesResponse: stages.length + pipeline.custom.length > 0,
      hasRouteStages: (route.runsMiddlewares ? ahead : stages).length + route.policies.length > 0,
      isShareable: route.isShareable && !blockerOf(route, ahead),
      isStock: route.isStock() && !hasDocumentMiddlewares(strapi),
      mayAskForDrafts: mayAskForDrafts(ctx),
    });
  }

  /** From the query and the parameters as they are now. `undefined` if that is too long, or is not plain data. */
  #requestKey(route: CachedRoute, ctx: Context): string | undefined {
    const query = withoutParameters(ctx.request.query, this.#ignoredParameters);
    const parts = [route.path, ctx.request.path, ctx.params ?? {}, route.isStock() ? canonical(query) : query];
    // The app's code may have taken something out of the URL, such as a tenant or a token.
    if (exchangeOf(ctx).upstream?.hasRun) {
      const isIgnored = this.parts.settings.responses.query === 'ignore';
      const sent = isIgnored ? [] : sentParameters(ctx, this.#ignoredByMiddlewares);
      if (route.isStock()) sent.sort(([a], [b]) => Number(a > b) - Number(a < b));
      parts.push(ctx.originalUrl.split('?', 1), sent.length > 0 ? digest(JSON.stringify(sent)) : '');
    }
    try {
      const key = serializePlain(parts);
      return key.length > LIMITS.keyLength ? undefined : key;
    } catch {
      return undefined;
    }
  }
}
