/**
 * Strapi's router tests each of its several hundred layers against a request, and then runs dozens that do nothing for
 * a read. This remembers what a path matched, and leaves those out. It relies on `match` of @koa/router, which is private.
 */
import { LRUCache } from 'lru-cache';

import type { Context, Middleware, Next } from '../koa';
import { type Layer, PUBLIC_FILES } from '../pipeline/router-layers';

const REMEMBERED_SIZE = 2_000_000;

interface Match {
  /** The layers that fit the path, and those of them that are run for the method. */
  path: Layer[];
  pathAndMethod: Layer[];
  route: boolean;
}

export interface MatchingRouter {
  readonly stack: readonly Layer[];
  match(path: string, method: string): Match;
}

/** The same layer, run only if the routes behind it fail or find nothing. */
function withLateFiles(layer: Layer): Layer {
  const [real, ...others] = layer.stack;
  if (!real || others.length > 0) return layer;

  // The real one names itself as the route on its way in, which those behind it had undone.
  const runLate = (ctx: Context, outcome: Next): unknown => {
    const { route } = ctx.state;
    return real(ctx, () => {
      ctx.state.route = route;
      return outcome();
    });
  };
  const standIn: Middleware = (ctx, next) =>
    next().then(
      () => (ctx.res.statusCode === 404 ? runLate(ctx, () => Promise.resolve()) : undefined),
      (error: Error) => runLate(ctx, () => Promise.reject(error)),
    );
  return Object.assign(Object.create(layer) as Layer, { stack: [standIn] });
}

/** `isMethodCheck` tells the layers that answer 405, which they never do for a method that has a route. */
export function rememberMatches(
  router: MatchingRouter,
  applies: (path: string, method: string) => boolean,
  isMethodCheck: (layer: Layer) => boolean,
): void {
  const match = router.match.bind(router);
  const matches = new LRUCache<string, Match>({
    maxSize: REMEMBERED_SIZE,
    sizeCalculation: ({ path }, key) => 400 + key.length + 8 * path.length,
  });
  let layerCount = router.stack.length;

  function shortened(path: string, method: string): Match {
    const found = match(path, method);
    if (!found.route) return found;
    // Each layer notes its path on the context, and the next one overwrites that. So the last one stays.
    const leavesNoTrace = (layer: Layer, at: number): boolean =>
      at < found.pathAndMethod.length - 1 && isMethodCheck(layer) && layer.captures(path).length === 0;
    const layers = found.pathAndMethod.filter((layer, at) => !leavesNoTrace(layer, at));
    const isAheadOfRoute = (at: number): boolean => {
      const { methods = [], stack = [] } = layers[at + 1] ?? {};
      return methods.length > 0 && stack.length === 1;
    };
    const pathAndMethod = layers.map((layer, at) =>
      layer.path === PUBLIC_FILES && isAheadOfRoute(at) ? withLateFiles(layer) : layer,
    );
    return { ...found, pathAndMethod };
  }

  router.match = (path, method) => {
    if (!applies(path, method)) return match(path, method);
    if (router.stack.length !== layerCount) matches.clear();
    layerCount = router.stack.length;

    const key = `${method} ${path}`;
    let known = matches.get(key);
    if (!known) matches.set(key, (known = shortened(path, method)));
    // The list becomes `ctx.matched`, which another router may add to.
    return { ...known, path: known.path.slice() };
  };
}
