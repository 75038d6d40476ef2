/** Puts the response cache between Strapi's authentication and Apollo. It relies on the shape of the plugin's route. */
import { isRecord } from '../../core/support/guards';
import { LIMITS } from '../../core/support/limits';
import type { Runtime } from '../../runtime';
import { reportBypass } from '../cache/cache-status';
import type { ResponseCache } from '../cache/response-cache';
import { callerBypass } from '../callers/caller';
import { hasPreviewHeader } from '../current-request';
import { exchangeOf } from '../exchange';
import type { Context, Middleware, Route } from '../koa';
import type { Pipeline } from '../pipeline/pipeline';
import { createApolloPlugin } from './apollo-plugin';

const PLUGINS_KEY = 'plugin::graphql.apolloServer.plugins';
/** Apollo picks the content type by the first, and refuses a cross-site request by the others. */
const APOLLO_HEADERS = ['accept', 'content-type', 'apollo-require-preflight', 'x-apollo-operation-name'];
/** Only saves work. The Apollo plugin is what keeps mutations out. */
const PLAIN_MUTATION = /^\s*mutation\b/;

interface ExtensionService {
  generate: (options: unknown) => { resolversConfig?: Record<string, unknown> };
}

export class GraphqlCache {
  readonly #endpoint: string;
  readonly #ownPlugin: object;
  #resolverConfigs: Record<string, unknown> | undefined;

  /** Also needed with caching off, so that fragments learn of draft queries. */
  constructor(
    private readonly runtime: Runtime,
    private readonly responses: ResponseCache,
    private readonly pipeline: Pipeline,
  ) {
    const { strapi, settings } = runtime;
    this.#endpoint = strapi.config.get('plugin::graphql.endpoint', '/graphql');
    this.#ownPlugin = createApolloPlugin(() => this.#resolverConfigs, settings.graphql.allow);
  }

  /** Call after every `register` and before the GraphQL plugin's `bootstrap`. */
  hookIn(): void {
    const { strapi } = this.runtime;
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
    return this.runtime.settings.graphql.enabled && ctx.path === this.#endpoint && !ctx.state.route?.config;
  }

  attach(route: Route): Route {
    const { settings, log } = this.runtime;
    if (!settings.graphql.enabled || route.path !== this.#endpoint || !Array.isArray(route.handler)) return route;

    const hooksRequests = (plugin: unknown): boolean =>
      plugin !== this.#ownPlugin && isRecord(plugin) && 'requestDidStart' in plugin;
    let blocked: string | undefined;
    if (
      !this.#plugins.includes(this.#ownPlugin) ||
      (this.#plugins.some(hooksRequests) && !settings.graphql.skipApolloPlugins)
    ) {
      blocked = 'apollo-plugins';
      log.warn(
        'GraphQL is not cached, because a hit would skip your Apollo plugins. If it may, set graphql.skipApolloPlugins.',
      );
    }
    const handlers = route.handler as Middleware[];
    return { ...route, handler: [...handlers.slice(0, -1), this.#middleware(blocked), ...handlers.slice(-1)] };
  }

  get #plugins(): unknown[] {
    return this.runtime.strapi.config.get<unknown[]>(PLUGINS_KEY, []);
  }

  #middleware(blocked: string | undefined): Middleware {
    const { graphql: settings, defaultDuration } = this.runtime.settings;

    return async (ctx, next) => {
      const bypass = (reason: string): Promise<unknown> => (reportBypass(ctx, reason), next());
      const operation = ctx.method === 'GET' ? ctx.query : (ctx.request as { body?: unknown }).body;
      const reason = blocked ?? this.responses.unavailable ?? callerBypass(ctx, settings.users);
      if (reason) return bypass(reason);
      if (hasPreviewHeader(ctx.headers)) return bypass('draft');
      if (!ctx.state.auth || !['GET', 'POST'].includes(ctx.method) || !isRecord(operation))
        return bypass('not-a-query');

      const { query, variables, operationName, extensions } = operation;
      if (typeof query === 'string' && PLAIN_MUTATION.test(query)) return bypass('mutation');
      const key = operationKey(ctx, [query, variables, operationName, extensions]);
      if (key === undefined) return bypass('unusable-key');
      // Apollo must see this request, to learn the text that belongs to the hash.
      if (query && JSON.stringify(extensions ?? '').includes('persistedQuery')) return bypass('registers-query');

      exchangeOf(ctx).routeBlocker = 'GraphQL';
      return this.responses.serve({
        ctx,
        next,
        key,
        label: `${ctx.path} ${typeof query === 'string' ? query.slice(0, 1000).replace(/\s+/g, ' ') : '(persisted query)'}`,
        ignoredParameters: [],
        lifetime: settings.duration ?? defaultDuration,
        isObserved: this.pipeline.custom.length + this.pipeline.customLayers(ctx).length > 0,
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
      APOLLO_HEADERS.map((name) => ctx.get(name)),
      operation,
    ]);
    return key.length > LIMITS.graphqlRequestLength ? undefined : key;
  } catch {
    return undefined;
  }
}
