/** Puts the response cache between Strapi's authentication and Apollo. It relies on the shape of the plugin's route. */
import { mayCache } from '../../config';
import type { BypassReason } from '../../contracts';
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import { bypass } from '../cache/cache-status';
import { callerBypass } from '../callers/caller';
import { hasPreviewHeader } from '../current-request';
import { exchangeOf } from '../exchange';
import type { Context, Middleware, Route } from '../koa';
import { blockerAmong } from '../pipeline/blockers';
import { holdsFunction } from '../pipeline/pipeline';
import type { Stage } from '../pipeline/stages';
import type { RouteCacheParts } from '../rest/rest-cache';
import { createApolloPlugin } from './apollo-plugin';
import { operationNameOf } from './operation-name';

const PLUGINS_KEY = 'plugin::graphql.apolloServer.plugins';
/** Apollo picks the content type by the first, and refuses a cross-site request by the others. */
export const APOLLO_HEADERS = ['accept', 'content-type', 'apollo-require-preflight', 'x-apollo-operation-name'];
/** Only saves work. The Apollo plugin is what keeps mutations out. */
const PLAIN_MUTATION = /^\s*mutation\b/;

interface ExtensionService {
  generate: (options: unknown) => { resolversConfig?: Record<string, unknown> };
}

export class GraphqlCache {
  readonly endpoint: string;
  readonly #ownPlugin: object;
  #resolverConfigs: Record<string, unknown> | undefined;

  /** Also needed with caching off, so that fragments learn of draft queries. */
  constructor(private readonly parts: RouteCacheParts) {
    const { strapi, settings } = parts;
    this.endpoint = strapi.config.get('plugin::graphql.endpoint', '/graphql');
    this.#ownPlugin = createApolloPlugin(() => this.#resolverConfigs, settings.graphql.allow);
  }

  /** Call after every `register` and before the GraphQL plugin's `bootstrap`. */
  hookIn(): void {
    const { strapi } = this.parts;
    strapi.config.set(PLUGINS_KEY, [...this.#plugins, this.#ownPlugin]);

    const extension = strapi.plugin('graphql').service('extension') as unknown as ExtensionService;
    const generate = extension.generate.bind(extension);
    extension.generate = (options) => {
      const generated = generate(options);
      this.#resolverConfigs = generated.resolversConfig;
      return generated;
    };
  }

  covers(ctx: Context): boolean {
    return this.parts.settings.graphql.enabled && ctx.path === this.endpoint && !ctx.state.route?.config;
  }

  attach(route: Route): Route {
    const { strapi, settings, log } = this.parts;
    if (!mayCache(settings, 'graphql') || route.path !== this.endpoint || !Array.isArray(route.handler)) return route;

    const hooksRequests = (plugin: unknown): boolean =>
      plugin !== this.#ownPlugin && isRecord(plugin) && 'requestDidStart' in plugin;
    let blocked: BypassReason | undefined;
    if (
      !this.#plugins.includes(this.#ownPlugin) ||
      (this.#plugins.some(hooksRequests) && !settings.graphql.skipApolloPlugins)
    ) {
      blocked = 'apollo-plugins';
      if (settings.graphql.enabled)
        log.warn(
          'GraphQL is not cached, because a hit would skip your Apollo plugins. If it may, set graphql.skipApolloPlugins.',
        );
    }
    const handlers = route.handler as Middleware[];
    const { appCode } = this.parts;
    // Middlewares that the app has given the route run ahead of these handlers.
    const leaveAppCode: Middleware = (ctx, next) => {
      appCode.leave(ctx);
      return next();
    };
    const enterAppCode: Middleware = (ctx, next) => {
      appCode.enter(ctx, { isSafe: false });
      return next();
    };
    const guards = route.config?.middlewares ?? [];
    const { cors, bodyParserConfig } = strapi.config.get<Record<string, unknown>>('plugin::graphql.apolloServer', {});
    const hasPolicies = (route.config?.policies ?? []).length > 0;
    const runsAppCode = guards.length > 0 || hasPolicies || holdsFunction([cors, bodyParserConfig]);
    const cache = this.#middleware(
      blocked,
      runsAppCode ? [{ name: `route::${route.path}`, isSafe: false, aliases: [] }] : [],
    );
    return {
      ...route,
      config: { ...route.config, middlewares: guards.length > 0 ? [enterAppCode, ...guards, leaveAppCode] : [] },
      handler: [...handlers.slice(0, -1), cache, ...handlers.slice(-1)],
    };
  }

  get #plugins(): unknown[] {
    return this.parts.strapi.config.get<unknown[]>(PLUGINS_KEY, []);
  }

  /** `own` are the stages of the route itself. */
  #middleware(blocked: BypassReason | undefined, own: readonly Stage[]): Middleware {
    const { pipeline, routerLayers, statistics } = this.parts;
    const { graphql: settings, defaultDuration } = this.parts.settings;

    return (ctx, next) => {
      if (!settings.enabled) return next();
      const operation = ctx.method === 'GET' ? ctx.query : (ctx.request as { body?: unknown }).body;
      const exchange = exchangeOf(ctx);
      exchange.routeCounts = statistics.routes.of('graphql', operationNameOf(operation));
      const reason = blocked ?? this.parts.responses.unavailable ?? callerBypass(ctx, settings.users);
      if (reason) return bypass(ctx, next, reason);
      if (hasPreviewHeader(ctx.headers)) return bypass(ctx, next, 'draft');
      if (!ctx.state.auth || !['GET', 'POST'].includes(ctx.method) || !isRecord(operation))
        return bypass(ctx, next, 'not-a-query');

      const { query, variables, operationName, extensions } = operation;
      if (typeof query === 'string' && PLAIN_MUTATION.test(query)) return bypass(ctx, next, 'mutation');
      const key = operationKey(ctx, [query, variables, operationName, extensions]);
      if (key === undefined) return bypass(ctx, next, 'unusable-key');
      // Apollo must see this request, to learn the text that belongs to the hash.
      if (query && JSON.stringify(extensions ?? '').includes('persistedQuery'))
        return bypass(ctx, next, 'registers-query');

      const stages = [...routerLayers.aheadOf(ctx), ...own];
      exchange.routeBlocker = blockerAmong(stages);
      exchange.isGraphql = true;
      return this.parts.responses.serve({
        ctx,
        next,
        key,
        label: `${ctx.path} ${typeof query === 'string' ? query.slice(0, 1000).replace(/\s+/g, ' ') : '(persisted query)'}`,
        ignoredParameters: [],
        lifetime: settings.duration ?? defaultDuration,
        appSeesResponse: stages.length + pipeline.custom.length > 0,
        hasRouteStages: stages.length > 0,
        isGraphql: true,
      });
    };
  }
}

function operationKey(ctx: Context, operation: unknown[]): string | undefined {
  try {
    // The whole query string, since resolvers can read it, and Apollo parses it more strictly than Strapi does.
    const key = JSON.stringify([
      'graphql',
      ctx.method,
      ctx.querystring,
      ctx.originalUrl,
      APOLLO_HEADERS.map((name) => ctx.get(name)),
      operation,
    ]);
    return key.length > LIMITS.graphqlRequestLength ? undefined : key;
  } catch {
    return undefined;
  }
}
