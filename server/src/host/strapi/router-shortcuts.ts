/**
 * Strapi's router tests each of its several hundred layers against a request, and then runs dozens that do nothing for
 * a read. This hook caches the layers that a path matched, without the idle ones. Relies on the private `match` of
 * @koa/router.
 */
import { LRUCache } from 'lru-cache';

import { defineHook, verify } from '../hook';
import { type Context, type Layer, type Middleware, type Next, type Router, routerOf } from '../koa';
import { probeContext } from '../probes';
import type { RouterLayers } from './router-layers';

const REMEMBERED_SIZE = 2_000_000;

type Match = ReturnType<Router['match']>;

/**
 * Strapi looks for a static file only after the routes behind that layer have found nothing. To save the cost of entering
 * the layer, this copy of it runs only if those routes fail or answer 404.
 */
function withLateFiles(layer: Layer): Layer {
  const [real, ...others] = layer.stack;
  if (!real || others.length > 0) return layer;

  // The real middleware sets `ctx.state.route` to itself. In the normal order, the routes behind it overwrite that.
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

function shortened(found: Match, path: string, { isMethodCheck, servesPublicFiles }: RouterLayers): Match {
  if (!found.route) return found;
  // `allowedMethods` does nothing when a route matches. The last layer stays, since it leaves its path on the context.
  const leavesNoTrace = (layer: Layer, at: number): boolean =>
    at < found.pathAndMethod.length - 1 && isMethodCheck(layer) && layer.captures(path).length === 0;
  const layers = found.pathAndMethod.filter((layer, at) => !leavesNoTrace(layer, at));
  const isAheadOfRoute = (at: number): boolean => {
    const { methods = [], stack = [] } = layers[at + 1] ?? {};
    return methods.length > 0 && stack.length === 1;
  };
  const pathAndMethod = layers.map((layer, at) =>
    servesPublicFiles(layer) && isAheadOfRoute(at) ? withLateFiles(layer) : layer,
  );
  return { ...found, pathAndMethod };
}

export const routerShortcutsHook = defineHook({
  name: 'router-shortcuts',
  feature: 'replay',
  install({ strapi, patches }, layers: RouterLayers, applies: (path: string, method: string) => boolean) {
    const router = routerOf(strapi);
    const matches = new LRUCache<string, Match>({
      maxSize: REMEMBERED_SIZE,
      sizeCalculation: ({ path }, key) => 400 + key.length + 8 * path.length,
    });
    let layerCount = router.stack.length;

    patches.wrap(router, 'match', (match) => (path, method) => {
      if (!applies(path, method)) return match.call(router, path, method);
      if (router.stack.length !== layerCount) matches.clear();
      layerCount = router.stack.length;

      const key = `${method} ${path}`;
      let known = matches.get(key);
      if (!known) matches.set(key, (known = shortened(match.call(router, path, method), path, layers)));
      // The list becomes `ctx.matched`, which another router may add to.
      return { ...known, path: known.path.slice() };
    });

    return {
      /** A router of the same class must run the layers that its `match` returns, and only those. */
      async prove() {
        const [own, ran] = [new router.constructor(), [] as string[]];
        const model = router.stack.find(({ methods }) => methods.length > 0);
        const layer = (name: string): Layer =>
          Object.assign(Object.create(model ?? null) as Layer, { stack: [() => ran.push(name)] });
        own.match = () => ({ path: [layer('fitting')], pathAndMethod: [layer('chosen')], route: true });
        await own.routes()(probeContext(strapi, '/_health'), () => Promise.resolve());
        verify(ran.join() === 'chosen', 'the router does not run the layers that it is given');
      },
    };
  },
});
