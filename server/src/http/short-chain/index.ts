/**
 * The short chain: a request that may be cached runs all of the app's code, and as little of Strapi's as gives the same
 * result. Each shortcut stands where its original stood, so a hit that turns out to be a miss simply goes on.
 */
import type { Settings } from '../../config';
import type { Context } from '../koa';
import type { Pipeline } from '../pipeline/pipeline';
import type { RouterLayers } from '../pipeline/router-layers';
import { createKnownRoutes, type KnownRouteParts } from './known-routes';
import { type MatchingRouter, rememberMatches } from './route-matches';
import { canJoinRun, shortenRun } from './stock-run';

interface Parts extends KnownRouteParts {
  readonly settings: Settings;
  readonly pipeline: Pipeline;
  readonly routerLayers: RouterLayers;
  readonly mayBeCached: (request: Pick<Context, 'method' | 'path'>) => boolean;
}

/** Call once the pipeline and the router's layers are inspected. */
export function shortenChain(parts: Parts): void {
  const { strapi, settings, pipeline, routerLayers, mayBeCached } = parts;
  pipeline.replaceRuns(canJoinRun, (run) => shortenRun(run, strapi, settings));
  pipeline.append(createKnownRoutes(parts));
  const router: unknown = strapi.server.router;
  rememberMatches(
    router as MatchingRouter,
    (path, method) => ['GET', 'HEAD', 'POST'].includes(method) && mayBeCached({ method, path }),
    (layer) => routerLayers.isMethodCheck(layer),
  );
}
