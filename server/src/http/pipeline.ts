/**
 * The steps of a request, in their order. docs/architecture.md follows a hit and a miss through them.
 * 1. On the HTTP server, a recording may answer it (replay/front-lane.ts).
 * 2. It arrives in Koa (arrival.ts), and the app's global middlewares run under watch (request/watch.ts).
 * 3. Ahead of the router, a recording may route it (replay/short-chain.ts).
 * 4. In its route it is authenticated and passes the guards. The route admits it with a key, or gives a reason not to.
 * 5. The cache answers it, or has the handler do so (cache/response-cache.ts).
 * 6. It is finished on the way out (finish.ts).
 */
import type { Core } from '@strapi/strapi';

import { cachesResponses } from '../config';
import type { BypassReason } from '../contracts';
import { type Hooks, hooksOf } from '../host/hook';
import type { Context, Middleware } from '../host/koa';
import { globalMiddlewaresHook } from '../host/strapi/global-middlewares';
import { createArrival } from './arrival';
import { ResponseCache, type ResponseCacheParts } from './cache/response-cache';
import { createFinish, type Downstream, etagBeforeCompression } from './finish';
import { GlobalChain } from './global-chain';
import { HttpHooks } from './http-hooks';
import { Replay } from './replay';
import { shortenRun } from './replay/stock-middlewares';
import { type AppMiddleware, AppMiddlewares, blockerAmong, neverSafe } from './request/app-middlewares';
import { rememberAuthentication } from './request/authentication';
import { watched, watchOf } from './request/watch';
import type { RouteSteps } from './route-steps';

export interface PipelineParts extends ResponseCacheParts {
  readonly strapi: Core.Strapi;
  readonly downstream: Downstream | undefined;
  /** Why nothing can be cached at the moment, whatever the request. */
  readonly unavailable: () => BypassReason | undefined;
}

interface Routes {
  /** Where GraphQL may be cached. */
  readonly graphqlEndpoint: string | undefined;
  /** Which cache the request's route belongs to, if it authenticates in the usual way. */
  readonly cacheOf: (ctx: Context) => 'responses' | 'graphql' | undefined;
}

const WRAPPED_AUTH = neverSafe("around Strapi's auth service");

export class Pipeline {
  readonly appMiddlewares = new AppMiddlewares();
  readonly hooks: HttpHooks;
  readonly #all: Hooks;
  readonly #chain = new GlobalChain(this.appMiddlewares);
  readonly #cache: ResponseCache;
  readonly #replay: Replay;
  readonly #globalMiddlewares: ReturnType<typeof globalMiddlewaresHook.install> | undefined;
  #layersAhead: ((ctx: Context) => { marks: AppMiddleware[]; isWatched: boolean }) | undefined;
  #globalBlocker: string | undefined = 'the server has not started';

  /** Call during `register`. */
  constructor(
    private readonly parts: PipelineParts,
    private readonly routes: Routes,
  ) {
    const { strapi, settings, store } = parts;
    const hooks = (this.#all = hooksOf(strapi));
    this.#cache = new ResponseCache(parts);
    const replay = (this.#replay = new Replay({
      ...parts,
      hooks,
      graphqlEndpoint: routes.graphqlEndpoint,
      hasStock: (name) => this.#chain.hasStock(name),
      isAvailable: () => !this.unavailable && !store.failure && this.hooks.isAuthStock,
      globalBlocker: () => this.#globalBlocker,
    }));
    this.hooks = new HttpHooks(strapi, settings, {
      onServer: replay.onServer,
      remembersMatches: (request) =>
        replay.isOn && ['GET', 'HEAD', 'POST'].includes(request.method) && this.#mayBeCached(request),
      standInForAuth: (stock) =>
        rememberAuthentication(stock, {
          store,
          applies: (ctx) => !settings.observe && !this.unavailable && this.hooks.isAuthStock && !!routes.cacheOf(ctx),
          appliesToUsers: (ctx) => settings[routes.cacheOf(ctx) ?? 'responses'].users && this.hooks.isJwtStock,
          isStockStrategy: (strategy) => this.hooks.early.registrations?.isStockStrategy(strategy) ?? false,
        }),
    });
    const { registrations, layers } = this.hooks.early;
    this.#globalMiddlewares = registrations && layers && hooks.install(globalMiddlewaresHook, registrations, layers);
  }

  get unavailable(): BypassReason | undefined {
    return this.parts.unavailable() ?? (this.#all.isOn('responses') ? undefined : 'hook-failed');
  }

  get hasGlobalMiddlewares(): boolean {
    return this.#chain.ofApp.length > 0;
  }

  /** What keeps the front lane off, worded to follow "because of". */
  get frontLaneBlocker(): string | undefined {
    if (this.#globalBlocker) return this.#globalBlocker;
    if (!this.hooks.isListenerAlone) return 'another listener on the HTTP server';
    const works = (['responses', 'authentication', 'replay', 'frontLane'] as const).every((each) =>
      this.#all.isOn(each),
    );
    if (!works) return 'a hook that does not work';
    return this.hooks.isAuthStock ? undefined : blockerAmong([WRAPPED_AUTH]);
  }

  /** Installs steps 2, 3 and 6 of this file's header. Call just before the router is mounted. */
  mount(): void {
    const { parts, appMiddlewares } = this;
    const { strapi, settings, log, downstream } = parts;
    const replay = this.#replay;
    this.hooks.noteStart();
    const finish = createFinish({ ...parts, replay, apiPrefix: strapi.config.get('api.rest.prefix', '/api') });
    const arrival = createArrival(finish, {
      ...parts,
      graphqlEndpoint: this.routes.graphqlEndpoint,
      prepareHooks: () => this.hooks.prepare(),
      canWatch: () => this.#all.isOn('responses'),
      mayBeCached: (ctx) => this.#mayBeCached(ctx.request),
      ignoredHeaders: new Set(settings.responses.ignoreHeaders.map((name) => name.toLowerCase())),
      watchesWayOut: downstream !== undefined,
    });
    this.#globalMiddlewares?.rearrange((given) =>
      this.#chain.arrange(given, {
        arrival,
        beforeCompression: etagBeforeCompression,
        aheadOfRouter: this.#aheadOfRouter,
        shorten: settings.responses.frontLane ? (run) => shortenRun(run, strapi, () => replay.isOn) : undefined,
      }),
    );
    this.#layersAhead = this.hooks.early.layers?.watchLayers((middleware, place) => {
      const known = appMiddlewares.ofFunction(middleware, middleware.name || `router::${place}`);
      return [watched(middleware, known), known];
    });
    appMiddlewares.settle(settings.responses.safeMiddlewares, log);
    this.#globalBlocker = blockerAmong(this.#chain.ofApp);
  }

  /** Steps 4 and 5 of this file's header, as the last of a route's middlewares. */
  routeStep(steps: RouteSteps): Middleware {
    return (ctx, next) => this.#replay.inRoute(ctx, steps, () => this.#cache.answer(ctx, next, steps.admit(ctx)));
  }

  /**
   * The app's code that has run between the global middlewares and the route. If any of it was not watched, the request
   * bypasses.
   */
  aheadOfRoute(ctx: Context): AppMiddleware[] {
    const { marks = [], isWatched = false } = this.#layersAhead?.(ctx) ?? {};
    if (!isWatched) watchOf(ctx)?.refuse('unwatched-code');
    return this.hooks.isAuthStock ? marks : [...marks, WRAPPED_AUTH];
  }

  readonly #aheadOfRouter: Middleware = (ctx, router) => {
    const watch = watchOf(ctx);
    if (watch && !this.hooks.isAuthStock) watch.enter(WRAPPED_AUTH, true);
    return watch ? this.#replay.aheadOfRouter(ctx, watch, router) : router();
  };

  #mayBeCached(request: Pick<Context, 'method' | 'path'>): boolean {
    const { settings } = this.parts;
    if (request.method === 'GET' || request.method === 'HEAD') return cachesResponses(settings);
    return settings.graphql.enabled && request.path === this.routes.graphqlEndpoint;
  }
}
