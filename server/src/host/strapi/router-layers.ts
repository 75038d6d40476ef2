/**
 * Finds the middlewares that the app has added to Strapi's router, as with `router.use`. They are wrapped, so that the
 * cache sees what they read of a request and never skips them unasked. Relies on the layers of @koa/router.
 */
import { defineHook, verify } from '../hook';
import { type Context, type Layer, type Middleware, routerOf } from '../koa';
import { routeProbe } from '../probes';
import type { Registrations } from './registrations';

/**
 * Takes a function of the app and the path that it was added for. Returns a wrapper to run, and a mark that identifies
 * it.
 */
type Watch<Mark> = (middleware: Middleware, place: string) => [Middleware, Mark];

/** The layers that match the request's path. `own` is the index of the running route among them, or -1. */
function matchedBy(ctx: Context): { matched: readonly Layer[]; own: number } {
  const { matched = [], _matchedRoute: path } = ctx as { matched?: Layer[]; _matchedRoute?: unknown };
  const { method } = ctx.request;
  return { matched, own: matched.findLastIndex((layer) => layer.path === path && layer.methods.includes(method)) };
}

/**
 * Install while plugins load. A layer is identified by its `stack` array, which copies of the layer share and tracers
 * change in place.
 */
export const routerLayersHook = defineHook({
  name: 'router-layers',
  feature: 'responses',
  install({ strapi, patches }, registrations: Registrations) {
    const router = routerOf(strapi);
    const methodChecks = new WeakSet<Middleware | Middleware[]>();
    const publicFiles = new WeakSet<Middleware[]>();

    patches.wrap(
      Object.getPrototypeOf(router) as typeof router,
      'allowedMethods',
      (make) =>
        function (options) {
          const check = make.call(this, options);
          if (options === undefined) methodChecks.add(check);
          return check;
        },
    );

    /** Call before the router is mounted, which is when tracers wrap its functions. */
    function watchLayers<Mark>(watch: Watch<Mark>) {
      const known = new WeakMap<Middleware[], { length: number; marks: Mark[] }>();
      const isKnown = ({ stack }: Layer): boolean => known.get(stack)?.length === stack.length;

      /** On first sight, this also puts the layer's functions under watch. */
      function marksOf(layer: Layer): Mark[] {
        const { stack, methods, path } = layer;
        if (isKnown(layer)) return known.get(stack)?.marks ?? [];
        if (methods.length === 0 && stack.every((middleware) => methodChecks.has(middleware))) methodChecks.add(stack);
        const marks: Mark[] = [];
        stack.forEach((middleware, at) => {
          const isEndpoint = methods.length > 0 && at === stack.length - 1;
          if (isEndpoint || methodChecks.has(middleware)) return;
          [stack[at], marks[marks.length]] = watch(middleware, String(path).replace('([^/]*)', '') || '/');
        });
        known.set(stack, { length: stack.length, marks });
        return marks;
      }

      // The admin panel's routes are mounted after the layers below, so admin layers never run ahead of a cached route.
      for (const layer of [...router.stack, ...(strapi.server.api('content-api').listRoutes() as unknown as Layer[])])
        marksOf(layer);

      /**
       * Returns the marks of the functions that ran ahead of the matched route, and whether all of them were watched.
       */
      return (ctx: Context): { marks: Mark[]; isWatched: boolean } => {
        const { matched, own } = matchedBy(ctx);
        const ahead = { marks: [] as Mark[], isWatched: own !== -1 };
        for (const [at, layer] of matched.slice(0, own + 1).entries()) {
          const isRoute = layer.methods.length > 0;
          if (publicFiles.has(layer.stack) || (isRoute && !layer.methods.includes(ctx.request.method))) continue;
          const [wasKnown, marks] = [isKnown(layer), marksOf(layer)];
          if ((isRoute && at < own) || (!wasKnown && marks.length > 0)) ahead.isWatched = false;
          ahead.marks.push(...marks);
        }
        return ahead;
      };
    }

    return {
      watchLayers,
      /**
       * Call before a global middleware's factory runs, and call the returned function afterwards. Notes the routes
       * that `strapi::public` adds for static files, which pass every request on.
       */
      followFactory(name: string, factory: unknown): () => void {
        const { length } = router.stack;
        const isPublic = name === 'strapi::public' && registrations.isStockFactory(factory);
        return () => isPublic && router.stack.slice(length).forEach(({ stack }) => publicFiles.add(stack));
      },
      servesPublicFiles: ({ stack }: Layer): boolean => publicFiles.has(stack),
      /** Whether the layer contains only the router's own `allowedMethods` middleware. */
      isMethodCheck: ({ stack }: Layer): boolean => stack.length === 1 && methodChecks.has(stack),
      async prove() {
        const { matched, own } = matchedBy((await routeProbe(strapi)).ctx);
        verify(matched[own]?.stack.length === 1, 'the router does not show which layers a request has passed');
        verify(methodChecks.has(router.allowedMethods()), "the router's own layers cannot be told from the app's");
      },
    };
  },
});

export type RouterLayers = ReturnType<typeof routerLayersHook.install>;
