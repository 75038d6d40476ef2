/** Admits GraphQL queries to the cache, between Strapi's authentication and Apollo. */
import type { BypassReason } from '../../contracts';
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import { hooksOf } from '../../host/hook';
import type { Context, Route } from '../../host/koa';
import type { graphqlHook } from '../../host/strapi/graphql';
import type { Admission } from '../cache/admission';
import type { Pipeline, PipelineParts } from '../pipeline';
import { type AppMiddleware, blockerAmong, holdsFunction, neverSafe } from '../request/app-middlewares';
import { callerBypass } from '../request/caller';
import { hasPreviewHeader } from '../request/current-request';
import { watchOf } from '../request/watch';
import { entering } from '../route-steps';
import { APOLLO_HEADERS } from './apollo-plugin';
import { operationNameOf } from './operation-name';

/** Only saves work. The Apollo plugin is what keeps mutations out. */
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

  /** The route's own handlers replace Strapi's description of it with one that has no config. */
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
    if (policies.length + middlewares.length > 0 || holdsFunction([cors, bodyParserConfig])) this.#guards = [guard];
    const step = pipeline.routeStep({ enter: () => undefined, admit: (ctx) => this.#admit(ctx) });
    const config = entering(route.config, (ctx) => watchOf(ctx)?.enter(guard));
    return { ...route, config, handler: apollo.handlersWith(route, step) };
  }

  #admit(ctx: Context): Admission {
    const { pipeline, statistics, settings } = this.parts;
    if (!settings.graphql.enabled) return undefined;
    const operation = ctx.method === 'GET' ? ctx.query : (ctx.request as { body?: unknown }).body;
    const counts = statistics.routes.of('graphql', operationNameOf(operation));
    const { query, variables, operationName, extensions } = isRecord(operation) ? operation : {};
    const reason = this.#bypassOf(ctx, operation);
    const key = reason ? undefined : operationKey(ctx, [query, variables, operationName, extensions]);
    if (key === undefined) return { kind: 'bypass', counts, reason: reason ?? 'unusable-key' };
    // Apollo must see this request, to learn the text that belongs to the hash.
    if (query && JSON.stringify(extensions ?? '').includes('persistedQuery'))
      return { kind: 'bypass', counts, reason: 'registers-query' };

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

  #bypassOf(ctx: Context, operation: unknown): BypassReason | undefined {
    const { strapi, pipeline, settings } = this.parts;
    if (this.#skipsAppsPlugins) return 'apollo-plugins';
    const isHooked = hooksOf(strapi).isOn('graphql');
    const reason = pipeline.unavailable ?? (isHooked ? callerBypass(ctx, settings.graphql.users) : 'hook-failed');
    if (reason) return reason;
    if (hasPreviewHeader(ctx.headers)) return 'draft';
    if (!ctx.state.auth || !['GET', 'POST'].includes(ctx.method) || !isRecord(operation)) return 'not-a-query';
    return typeof operation.query === 'string' && PLAIN_MUTATION.test(operation.query) ? 'mutation' : undefined;
  }
}
