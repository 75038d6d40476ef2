/**
 * Decides whether a request to a GET route may be cached, and under which key, after the route's policies and
 * middlewares.
 */
import compose from 'koa-compose';

import type { BypassReason } from '../../contracts';
import { serializePlain } from '../../core/fragments/keys';
import type { Wish } from '../../core/suggestions';
import { digest } from '../../core/support/digest';
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import type { Context, Middleware, Route, RouteConfig, RouteGroup } from '../../host/koa';
import { hasStrictParams } from '../../host/platform';
import { isAsSent } from '../../host/request/koa-state';
import type { Admission } from '../cache/admission';
import type { Pipeline, PipelineParts } from '../pipeline';
import { type AppMiddleware, blockerAmong } from '../request/app-middlewares';
import { callerBypass } from '../request/caller';
import { hasOtherStatus, isPreview } from '../request/current-request';
import { canonical, isForTracking, sentParameters, withoutParameters } from '../request/query';
import { watchOf } from '../request/watch';
import { entering } from '../route-steps';
import { mayAskForDrafts } from './drafts';
import { makeMiddlewares } from './route-middlewares';
import { optionsOf, type RouteOptions } from './route-options';
import { coreReadOf, couldMatch, fullPathOf, isNeverCached, isOutOfReach, matchesPath } from './route-selection';

interface CachedRoute extends RouteOptions {
  readonly path: string;
  readonly isNever: boolean;
  readonly isDefault: boolean;
  /** Whether Strapi's own controller and service answer the route. */
  readonly isStock: () => boolean;
  readonly policies: readonly string[];
  readonly middlewares: readonly AppMiddleware[];
  /** Whether the plugin runs the route's middlewares in Strapi's place, and so can also run them in a replay. */
  readonly runsMiddlewares: boolean;
}

/** A route names a policy or a middleware by text, by an object, or gives it as a function. */
function nameOf(item: unknown, path: string): string {
  if (typeof item === 'function') return item.name || `route::${path}`;
  return String(isRecord(item) ? (item.name ?? item.resolve) : item);
}

function blockerOf({ policies: [policy] }: CachedRoute, middlewares: readonly AppMiddleware[]): string | undefined {
  return policy === undefined ? blockerAmong(middlewares) : `the policy ${policy}`;
}

function wishOf({ path }: CachedRoute, reasons: readonly BypassReason[]): Wish | undefined {
  const [isLeftOut, isSignedIn] = [reasons.includes('not-included'), reasons.includes('signed-in')];
  if (reasons.length > Number(isLeftOut) + Number(isSignedIn)) return undefined;
  const include = `responses.include: ['^${path.replace(/[^\w/:-]/g, '.')}$']`;
  const settings = [...(isLeftOut ? [include] : []), ...(isSignedIn ? ['responses.users: true'] : [])];
  return { route: isLeftOut ? path : undefined, isSignedIn, setting: settings.join(' and ') };
}

export class RestCache {
  readonly #paths: string[] = [];
  readonly #routes = new WeakMap<RouteConfig, CachedRoute>();
  readonly #isStrict: boolean;

  constructor(private readonly parts: PipelineParts & { readonly pipeline: Pipeline }) {
    this.#isStrict = hasStrictParams(parts.strapi);
  }

  /** The route is copied, since routes may share a config. */
  attach(group: RouteGroup, route: Route): Route {
    const { strapi, pipeline } = this.parts;
    if (isOutOfReach(strapi, group, route)) return route;

    const given = route.config?.middlewares ?? [];
    const made = given.length > 0 ? makeMiddlewares(strapi, given) : undefined;
    const cached = { ...this.#describe(group, route), runsMiddlewares: made !== undefined };
    const enter = (ctx: Context): void => this.#enter(cached, ctx);
    const step = pipeline.routeStep({
      enter,
      middlewares: made && compose(made),
      admit: (ctx) => this.#admit(cached, ctx),
    });
    const { middlewares = [], ...rest } = entering({ ...route.config, middlewares: made ? [] : given }, enter);
    const config = { ...rest, middlewares: [...middlewares, step] };
    this.#paths.push(cached.path);
    this.#routes.set(config, cached);
    return { ...route, config };
  }

  /** Whether the request is for a cached route that authenticates in the usual way. */
  covers(ctx: Context): boolean {
    const { config, info } = ctx.state.route ?? {};
    const isUsual = info?.type === 'content-api' && config?.auth !== false && !config?.auth?.strategies;
    const route = isUsual && config ? this.#routes.get(config) : undefined;
    return route !== undefined && this.#isCached(route, ctx);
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

  #enter(route: CachedRoute, ctx: Context): void {
    const { responses, observe } = this.parts.settings;
    const hasGuards = route.policies.length + route.middlewares.length > 0;
    const ignoresQuery = responses.query === 'ignore' && !observe;
    if (!(hasGuards || ignoresQuery) || !this.#isCached(route, ctx))
      return hasGuards ? watchOf(ctx)?.refuse('unwatched-code') : undefined;

    // With `query: 'ignore'` the handler must not see the query either, or the first caller's query would shape
    // everybody's response. The query is dropped before the route's guards add filters of their own, and kept if a
    // global middleware has changed it.
    if (ignoresQuery && !isPreview(ctx) && !hasOtherStatus(ctx) && isAsSent(ctx)) ctx.querystring = '';
    if (hasGuards)
      watchOf(ctx)?.enter({ isSafe: route.policies.length === 0 && route.middlewares.every(({ isSafe }) => isSafe) });
  }

  get #ignoredParameters(): readonly string[] {
    return this.#isStrict ? [] : this.parts.settings.responses.ignoreParameters;
  }

  /**
   * A middleware may tell callers apart by a query parameter, unseen. So only tracking parameters are ignored for
   * middlewares, unless the config file itself sets `ignoreParameters`.
   */
  get #ignoredByMiddlewares(): readonly string[] {
    const isVouchedFor = this.parts.settings.fixed.includes('responses.ignoreParameters');
    return isVouchedFor ? this.#ignoredParameters : this.#ignoredParameters.filter(isForTracking);
  }

  #describe(group: RouteGroup, route: Route): Omit<CachedRoute, 'runsMiddlewares'> {
    const { strapi, pipeline } = this.parts;
    const { policies = [], middlewares = [] } = route.config ?? {};
    const { rules, isShareable } = optionsOf(route);
    const path = fullPathOf(strapi, group, route);
    const coreRead = coreReadOf(strapi, route);
    const knownAs = (item: unknown): AppMiddleware =>
      typeof item === 'function'
        ? pipeline.appMiddlewares.ofFunction(item as Middleware, nameOf(item, path))
        : pipeline.appMiddlewares.named(nameOf(item, path));
    return {
      path,
      rules,
      isShareable,
      isNever: isNeverCached(route),
      isDefault: Boolean(rules) || coreRead !== undefined,
      isStock: () => coreRead !== undefined && pipeline.hooks.isStockAction(coreRead.uid, coreRead.action),
      policies: policies.map((policy) => nameOf(policy, path)),
      middlewares: middlewares.map(knownAs),
    };
  }

  #isCached(route: CachedRoute, ctx: Context): boolean {
    return this.parts.settings.responses.enabled && !this.#routeBypass(route, ctx);
  }

  #routeBypass({ path, rules, isNever, isDefault }: CachedRoute, ctx: Context): BypassReason | undefined {
    const { include, exclude } = this.parts.settings.responses;
    if (isNever) return 'never-cached';
    const asked = ctx.request.path;
    if (rules === false || matchesPath(exclude, asked) || matchesPath(exclude, path)) return 'excluded';
    return isDefault || matchesPath(include, asked) || matchesPath(include, path) ? undefined : 'not-included';
  }

  #requestBypasses(route: CachedRoute, ctx: Context): BypassReason[] {
    const { query, users } = this.parts.settings.responses;
    const isDraft = isPreview(ctx) || (hasOtherStatus(ctx) && route.isStock());
    const hasQuery = query === 'bypass' && sentParameters(ctx, this.#ignoredParameters).length > 0;
    const reasons = [this.#routeBypass(route, ctx), this.parts.pipeline.unavailable, callerBypass(ctx, users)];
    if (isDraft) reasons.push('draft');
    if (hasQuery) reasons.push('query-string');
    return reasons.filter((reason) => reason !== undefined);
  }

  #admit(route: CachedRoute, ctx: Context): Admission {
    const { settings, statistics, pipeline } = this.parts;
    if (!settings.responses.enabled) return { kind: 'off' };
    const counts = statistics.routes.of('rest', route.path);
    const [reason, ...others] = this.#requestBypasses(route, ctx);
    if (reason)
      return { kind: 'bypass', counts, reasons: [reason, ...others], wish: wishOf(route, [reason, ...others]) };
    const isStockAction = route.isStock();
    const key = this.#requestKey(route, ctx, isStockAction);
    if (key === undefined) return { kind: 'bypass', counts, reasons: ['unusable-key'] };

    counts.isCustom = !isStockAction || pipeline.hooks.early.registrations?.hasCodeInReads() !== false;
    const ahead = pipeline.aheadOfRoute(ctx);
    const ofApp = [...ahead, ...route.middlewares];
    const blocker = blockerOf(route, ofApp);
    return {
      kind: 'cacheable',
      key,
      label: ctx.originalUrl,
      lifetime: settings.responses.duration ?? settings.defaultDuration,
      rules: route.rules || undefined,
      isStock: !counts.isCustom,
      mayAskForDrafts: mayAskForDrafts(ctx),
      route: {
        counts,
        isGraphql: false,
        ignoredParameters: this.#ignoredParameters,
        appSeesResponse: ofApp.length > 0 || pipeline.hasGlobalMiddlewares,
        blocker,
        isShareable: !blocker || (route.isShareable && !blockerOf(route, ahead)),
        isReplayable: (route.runsMiddlewares ? ahead : ofApp).length + route.policies.length === 0,
      },
    };
  }

  /**
   * Built from the query and the route's parameters as the middlewares left them. `undefined` if too long or not plain
   * data.
   */
  #requestKey(route: CachedRoute, ctx: Context, isStock: boolean): string | undefined {
    const query = withoutParameters(ctx.request.query, this.#ignoredParameters);
    const parts = [route.path, ctx.request.path, ctx.params ?? {}, isStock ? canonical(query) : query];
    // The app's code may have taken something out of the URL, such as a tenant or a token.
    if (watchOf(ctx)?.reads) {
      const isIgnored = this.parts.settings.responses.query === 'ignore';
      const sent = isIgnored ? [] : sentParameters(ctx, this.#ignoredByMiddlewares);
      if (isStock) sent.sort(([a], [b]) => Number(a > b) - Number(a < b));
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
