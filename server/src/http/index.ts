/** Hooks the response cache into Strapi's server. The methods wrapped here are the only moments at which that works. */
import type { Runtime } from '../runtime';
import { ResponseCache } from './cache/response-cache';
import { hideQueryKey } from './callers/api-key-parameter';
import { cacheAuthentication } from './callers/authentication';
import { FrontLane } from './front-lane/front-lane';
import { GraphqlCache } from './graphql/graphql-cache';
import type { Route } from './koa';
import { createFinish, tagBeforeCompression } from './pipeline/finish';
import { Pipeline } from './pipeline/pipeline';
import { RestCache } from './rest/rest-cache';
import type { Router } from './rest/route-selection';

interface Server {
  initRouting: () => unknown;
  routes: (routes: Router | Route[]) => unknown;
  mount: () => unknown;
}

export function installHttp(runtime: Runtime): void {
  const { strapi, settings, store, log } = runtime;
  const server = strapi.server as unknown as Server;
  const { initRouting, routes, mount } = server;

  const pipeline = new Pipeline(strapi);
  const responses = new ResponseCache(runtime);
  const rest = settings.responses.enabled ? new RestCache(runtime, responses, pipeline) : undefined;
  const graphql = strapi.plugin('graphql') ? new GraphqlCache(runtime, responses, pipeline) : undefined;
  const lane = rest && settings.responses.frontLane ? new FrontLane(runtime, responses, pipeline) : undefined;
  runtime.frontLane = lane;
  if (settings.graphql.enabled && !graphql)
    log.warn('graphql.enabled is set, but the GraphQL plugin is not installed.');

  if (settings.apiKey) pipeline.prepend(hideQueryKey);
  server.initRouting = () => {
    graphql?.hookIn();
    return initRouting.call(server);
  };
  if (!settings.responses.enabled && !settings.graphql.enabled) return;

  cacheAuthentication(strapi, store, {
    applies: (ctx) => !responses.unavailable && Boolean(rest?.covers(ctx) || graphql?.covers(ctx)),
    beforeGuards: (ctx) => rest?.dropIgnoredQuery(ctx),
  });

  server.routes = (given) => {
    const router = Array.isArray(given) ? { routes: given } : given;
    if (!router.routes) return routes.call(server, given);

    const attached = router.routes.map(
      (route) => (route.method === 'ALL' ? graphql?.attach(route) : rest?.attach(router, route)) ?? route,
    );
    const result = routes.call(server, Array.isArray(given) ? attached : { ...given, routes: attached });
    // Strapi has noted each route's type on our copy, and other plugins look for it on the original.
    router.routes.forEach((route, at) => (route.info = attached[at]?.info));
    return result;
  };

  server.mount = () => {
    server.mount = mount;
    pipeline.inspect(createFinish(runtime, lane), tagBeforeCompression);
    rest?.warnOfIdlePatterns();
    lane?.open();
    runtime.edge?.open();
    return mount.call(server);
  };
}
