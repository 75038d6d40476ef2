/** Admits GraphQL queries to the cache, between Strapi's authentication and Apollo. */
import type { BypassReason } from '../../contracts';
import type { Wish } from '../../core/suggestions';
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import { hooksOf } from '../../host/hook';
import type { Context, Route } from '../../host/koa';
import type { graphqlHook } from '../../host/strapi/graphql';
import type { Admission } from '../cache/admission';
import type { Pipeline, PipelineParts } from '../pipeline';
import { type AppMiddleware, blockerAmong, containsFunction, neverSafe } from '../request/app-middlewares';
import { callerBypass } from '../request/caller';
import { hasPreviewHeader } from '../request/current-request';
import { watchOf } from '../request/watch';
import { entering } from '../route-steps';
import { APOLLO_HEADERS } from './apollo-plugin';
import { operationNameOf } from './operation-name';

/** A shortcut for obvious mutations. The Apollo plugin is what reliably keeps mutations out of the cache. */
const PLAIN_MUTATION = /^\s*mutation\b/;

interface Parts extends PipelineParts {
  readonly pipeline: Pipeline;
  readonly apollo: ReturnType<typeof graphqlHook.install>;
}

function operationKey(ctx: Context, operation: unknown[]): string | undefined {
  try {
    // The whole query string, since resolvers can read it, and Apollo parses it more strictly than Strapi does.
    const headers = APOLLO_HEADERS.map((name) => ctx.get(name));
    const key = JSON.stringify(['graphql', ctx.method, ctx.querystring, ctx.originalUrl, headers, operation]);
    return key.length > LIMITS.graphqlRequestLength ? undefined : key;
  } catch {
    return undefined;
  }
}

export class GraphqlCache {
  #skipsAppsPlugins = false;
  /** The app's code on the route itself. */
  #guards: AppMiddleware[] = [];

  constructor(
    private readonly parts: Parts,
    private readonly endpoint: string,
  ) {}

  /** The GraphQL route's handlers replace `ctx.state.route` with an object that has no `config`. */
  covers(ctx: Context): boolean {
    return this.parts.settings.graphql.enabled && ctx.path === this.endpoint && !ctx.state.route?.config;
  }

  attach(route: Route): Route {
    const { strapi, settings, log, apollo, pipeline } = this.parts;
    if (route.path !== this.endpoint) return route;
    this.#skipsAppsPlugins = apollo.hasOtherRequestHooks() && !settings.graphql.skipApolloPlugins;
    if (this.#skipsAppsPlugins && settings.graphql.enabled)
      log.warn(
        'GraphQL is not cached, because a hit would skip your Apollo plugins. If it may, set graphql.skipApolloPlugins.',
      );

    const { policies = [], middlewares = [] } = route.config ?? {};
    const { cors, bodyParserConfig } = strapi.config.get<Record<string, unknown>>('plugin::graphql.apolloServer', {});
    const guard = neverSafe(`route::${route.path}`);
    if (policies.length + middlewares.length > 0 || containsFunction([cors, bodyParserConfig])) this.#guards = [guard];
    const step = pipeline.routeStep({ enter: () => undefined, admit: (ctx) => this.#admit(ctx) });
    const config = entering(route.config, (ctx) => watchOf(ctx)?.enter(guard));
    return { ...route, config, handler: apollo.handlersWith(route, step) };
  }

  #admit(ctx: Context): Admission {
    const { pipeline, statistics, settings } = this.parts;
    const operation = ctx.method === 'GET' ? ctx.query : (ctx.request as { body?: unknown }).body;
    const [reason, ...others] = this.#bypassesOf(ctx, operation);
    const wish = others.length === 0 ? this.#wishOf(reason) : undefined;
    if (!settings.graphql.enabled) return { kind: 'off', wish, isGraphql: true };

    const counts = statistics.routes.of('graphql', operationNameOf(operation));
    const bypass = { kind: 'bypass', counts, isGraphql: true } as const;
    if (reason) return { ...bypass, reasons: [reason, ...others], wish };
    const { query, variables, operationName, extensions } = isRecord(operation) ? operation : {};
    const key = operationKey(ctx, [query, variables, operationName, extensions]);
    if (key === undefined) return { ...bypass, reasons: ['unusable-key'] };
    // Apollo must see this request, to learn the text that belongs to the hash.
    if (query && JSON.stringify(extensions ?? '').includes('persistedQuery'))
      return { ...bypass, reasons: ['registers-query'] };

    const ofApp = [...pipeline.aheadOfRoute(ctx), ...this.#guards];
    const blocker = blockerAmong(ofApp);
    const text = typeof query === 'string' ? query.slice(0, 1000).replace(/\s+/g, ' ') : '(persisted query)';
    return {
      kind: 'cacheable',
      key,
      label: `${ctx.path} ${text}`,
      lifetime: settings.graphql.duration ?? settings.defaultDuration,
      route: {
        counts,
        isGraphql: true,
        dropsNoStore: settings.edge.purgers.length > 0,
        ignoredParameters: [],
        appSeesResponse: ofApp.length > 0 || pipeline.hasGlobalMiddlewares,
        blocker,
        isShareable: !blocker,
        isReplayable: ofApp.length === 0,
      },
    };
  }

  /**
   * The settings to suggest so that the request would be cached. `reason` is its only reason to bypass, if it has any.
   */
  #wishOf(reason: BypassReason | undefined): Wish | undefined {
    if (reason && reason !== 'signed-in') return undefined;
    const missing = [...(this.parts.settings.graphql.enabled ? [] : ['enabled']), ...(reason ? ['users'] : [])];
    const setting = missing.map((name) => `graphql.${name}: true`).join(' and ');
    return setting ? { route: this.endpoint, isSignedIn: reason !== undefined, setting } : undefined;
  }

  #bypassesOf(ctx: Context, operation: unknown): BypassReason[] {
    const { strapi, pipeline, settings } = this.parts;
    const isQuery = ctx.state.auth && ['GET', 'POST'].includes(ctx.method) && isRecord(operation);
    const reasons: (BypassReason | false | undefined)[] = [
      this.#skipsAppsPlugins && 'apollo-plugins',
      // While the GraphQL cache is off, its hooks may not have been proved.
      settings.graphql.enabled && (pipeline.unavailable ?? (!hooksOf(strapi).isOn('graphql') && 'hook-failed')),
      callerBypass(ctx, settings.graphql.users),
      hasPreviewHeader(ctx.headers) && 'draft',
      isQuery
        ? typeof operation.query === 'string' && PLAIN_MUTATION.test(operation.query) && 'mutation'
        : 'not-a-query',
    ];
    return reasons.filter((reason) => typeof reason === 'string');
  }
}
