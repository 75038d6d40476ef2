/** Sets the response cache up on Strapi's server. pipeline.ts has the steps of a request. */
import { cachesResponses, mayCache } from '../config';
import { hooksOf } from '../host/hook';
import { prependMiddleware } from '../host/strapi/global-middlewares';
import { graphqlHook } from '../host/strapi/graphql';
import { watchOperations } from './graphql/apollo-plugin';
import { GraphqlCache } from './graphql/graphql-cache';
import { Pipeline, type PipelineParts } from './pipeline';
import { hideQueryKey } from './request/api-key-parameter';
import { refuseStatusObjects } from './rest/drafts';
import { RestCache } from './rest/rest-cache';

export interface Http {
  /** What keeps the front lane off, or `undefined` while it is on. */
  frontLaneBlocker(): string | undefined;
  /** Call once the server listens. If response caching is on, proves the hooks that it needs. */
  prepare(): Promise<void>;
}

/** Call during `register`. */
export function installHttp(parts: PipelineParts): Http {
  const { strapi, settings, log, downstream } = parts;
  const hooks = hooksOf(strapi);
  const hasGraphql = Boolean(strapi.plugin('graphql'));
  if (settings.graphql.enabled && !hasGraphql)
    log.warn('graphql.enabled is set, but the GraphQL plugin is not installed.');
  if (settings.apiKey) prependMiddleware(strapi, hideQueryKey);

  const isGuarded = (type: string, field: string): boolean =>
    !settings.graphql.allow.includes(`${type}.${field}`) && (apollo?.isGuarded(type, field) ?? true);
  const cachesGraphql = hasGraphql && mayCache(settings, 'graphql');
  // Also with caching off, so that fragments learn of draft queries.
  const apollo = hasGraphql ? hooks.install(graphqlHook, watchOperations(isGuarded), cachesGraphql) : undefined;
  const graphqlEndpoint = cachesGraphql ? strapi.config.get('plugin::graphql.endpoint', '/graphql') : undefined;
  if (!mayCache(settings, 'responses') && !cachesGraphql)
    return { frontLaneBlocker: () => 'responses.enabled: false', prepare: () => Promise.resolve() };

  const pipeline: Pipeline = new Pipeline(parts, {
    graphqlEndpoint,
    cacheOf: (ctx) => (graphql?.covers(ctx) ? 'graphql' : rest?.covers(ctx) ? 'responses' : undefined),
  });
  const rest = mayCache(settings, 'responses') ? new RestCache({ ...parts, pipeline }) : undefined;
  const graphql =
    apollo && graphqlEndpoint ? new GraphqlCache({ ...parts, pipeline, apollo }, graphqlEndpoint) : undefined;
  if (rest) refuseStatusObjects(strapi);
  pipeline.hooks.early.routes?.listen({
    attach: (group, route) => (route.method === 'ALL' ? graphql?.attach(route) : rest?.attach(group, route)) ?? route,
    beforeMount() {
      pipeline.mount();
      rest?.warnOfIdlePatterns();
      downstream?.open();
    },
  });

  return {
    frontLaneBlocker() {
      if (!cachesResponses(settings)) return 'responses.enabled: false';
      return settings.responses.frontLane ? pipeline.frontLaneBlocker : 'responses.frontLane: false';
    },
    async prepare() {
      if (!cachesResponses(settings)) return;
      await pipeline.hooks.prepare();
      const blocker = settings.responses.frontLane && hooks.failures.length === 0 && pipeline.frontLaneBlocker;
      if (blocker)
        log.info(
          `The front lane is off because of ${blocker}. Hits take the short chain, which runs the app's code. See responses.safeMiddlewares.`,
        );
    },
  };
}
