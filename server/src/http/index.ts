/** Hooks the response cache into Strapi's server. The methods wrapped here are the only moments at which that works. */
import type { Core } from '@strapi/strapi';

import { cachesResponses, mayCache } from '../config';
import type { Logger } from '../core/support/logger';
import { ResponseCache, type ResponseCacheParts } from './cache/response-cache';
import { hideQueryKey } from './callers/api-key-parameter';
import { cacheAuthentication } from './callers/authentication';
import { FrontLane } from './front-lane/front-lane';
import { GraphqlCache } from './graphql/graphql-cache';
import type { Context, Route } from './koa';
import { AppCode } from './pipeline/app-code';
import { describeBlocker } from './pipeline/blockers';
import { createFinish, type Downstream, etagBeforeCompression } from './pipeline/finish';
import { Pipeline } from './pipeline/pipeline';
import { followRegistrations } from './pipeline/registrations';
import { RouterLayers } from './pipeline/router-layers';
import { behindSettings } from './pipeline/settings-gate';
import { Stages } from './pipeline/stages';
import { refuseStatusObjects } from './rest/drafts';
import { RestCache } from './rest/rest-cache';
import type { Router } from './rest/route-selection';
import { shortenChain } from './short-chain';

interface Server {
  initRouting: () => unknown;
  routes: (routes: Router | Route[]) => unknown;
  mount: () => unknown;
}

interface Parts extends ResponseCacheParts {
  readonly strapi: Core.Strapi;
  readonly log: Logger;
  readonly downstream: Downstream | undefined;
}

export interface Http {
  /** What keeps the front lane off, or `undefined` while it is on. */
  frontLaneBlocker(): string | undefined;
}

export function installHttp(given: Parts): Http {
  const { strapi, settings, store, log, downstream } = given;
  const server = strapi.server as unknown as Server;
  const { initRouting, routes, mount } = server;
  followRegistrations(strapi);

  const mayBeCached = (request: Pick<Context, 'method' | 'path'>): boolean =>
    ((request.method === 'GET' || request.method === 'HEAD') && cachesResponses(settings)) ||
    (settings.graphql.enabled && request.path === graphql?.endpoint);
  const stages = new Stages();
  const appCode = new AppCode(strapi, mayBeCached, downstream !== undefined);
  const pipeline = new Pipeline(strapi, stages, appCode);
  const routerLayers = new RouterLayers(stages, appCode);
  const responses = new ResponseCache(given);
  const parts = { ...given, stages, appCode, pipeline, routerLayers, responses };
  const rest = mayCache(settings, 'responses') ? new RestCache(parts) : undefined;
  const graphql: GraphqlCache | undefined = strapi.plugin('graphql') ? new GraphqlCache(parts) : undefined;
  const graphqlEndpoint = mayCache(settings, 'graphql') ? graphql?.endpoint : undefined;
  const isNeeded = rest !== undefined || graphqlEndpoint !== undefined;
  const lane = isNeeded && settings.responses.frontLane ? new FrontLane({ ...parts, graphqlEndpoint }) : undefined;
  const http: Http = {
    frontLaneBlocker() {
      if (!cachesResponses(settings)) return 'responses.enabled: false';
      return lane ? lane.blocker && describeBlocker(lane.blocker) : 'responses.frontLane: false';
    },
  };
  if (settings.graphql.enabled && !graphql)
    log.warn('graphql.enabled is set, but the GraphQL plugin is not installed.');

  if (settings.apiKey) pipeline.prepend(hideQueryKey);
  server.initRouting = () => {
    graphql?.hookIn();
    return initRouting.call(server);
  };
  if (!isNeeded) return http;

  if (rest) refuseStatusObjects(strapi);
  cacheAuthentication(strapi, store, {
    applies: (ctx) => !settings.observe && !responses.unavailable && Boolean(rest?.covers(ctx) || graphql?.covers(ctx)),
    appliesToUsers: (ctx) => (graphql?.covers(ctx) ? settings.graphql : settings.responses).users,
    beforeGuards: (ctx) => rest?.beforeGuards(ctx),
  });

  server.routes = (added) => {
    const router = Array.isArray(added) ? { routes: added } : added;
    if (!router.routes) return routes.call(server, added);

    const attached = router.routes.map(
      (route) => (route.method === 'ALL' ? graphql?.attach(route) : rest?.attach(router, route)) ?? route,
    );
    const result = routes.call(server, Array.isArray(added) ? attached : { ...added, routes: attached });
    // Strapi has noted each route's type on our copy, and other plugins look for it on the original.
    router.routes.forEach((route, at) => (route.info = attached[at]?.info));
    return result;
  };

  server.mount = () => {
    server.mount = mount;
    const apiPrefix = strapi.config.get('api.rest.prefix', '/api');
    const finish = createFinish({ ...parts, apiPrefix, lane });
    pipeline.inspect(behindSettings(finish, { ...parts, graphqlEndpoint }), etagBeforeCompression);
    routerLayers.inspect(strapi);
    stages.settle(settings.responses.safeMiddlewares, log);
    rest?.warnOfIdlePatterns();
    if (lane) shortenChain({ ...parts, mayBeCached, graphqlEndpoint });
    lane?.open();
    downstream?.open();
    return mount.call(server);
  };
  return http;
}
