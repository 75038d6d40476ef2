/**
 * Knows each of Koa's global middlewares by its name in `config/middlewares`. It relies on how Strapi builds that list.
 */
import type { Core } from '@strapi/strapi';

import { isRecord } from '../../core/support/guards';
import { defineHook, verify } from '../hook';
import type { Middleware } from '../koa';
import { globalMiddlewaresOf, type Registrations, STRAPI } from './registrations';
import type { RouterLayers } from './router-layers';

type Factory = (config: unknown, context: unknown) => unknown;

interface Registry {
  get(name: string): Factory | undefined;
  set(name: string, factory: Factory): void;
}

interface Configured {
  readonly name: string;
  readonly config?: unknown;
  /** Whether the code is Strapi's. An app can put its own under one of Strapi's names. */
  readonly isStock: boolean;
}

export interface GlobalMiddleware extends Partial<Configured> {
  /** `middleware` is the function that Koa runs. `original` is that function before any tracer wrapped it. */
  readonly middleware: Middleware;
  readonly original: Middleware;
  readonly owner?: string;
  readonly isStock: boolean;
}

/** Strapi refuses to start without these middlewares. */
const REQUIRED = ['errors', 'security', 'cors'].map((name) => `strapi::${name}`);

/** Used when a factory returns nothing. Strapi would add an equivalent function, which could not be recognized. */
const PASS_ON: Middleware = (_, next) => next();

/** Install during `register`. */
export const globalMiddlewaresHook = defineHook({
  name: 'global-middlewares',
  feature: 'responses',
  install({ strapi, patches }, registrations: Registrations, layers: RouterLayers) {
    const list = globalMiddlewaresOf(strapi);
    const configured = new WeakMap<object, Configured>();
    const registry = strapi.get<Registry>('middlewares');
    const names = new Set<string>();

    /**
     * Wraps the named factory to record the functions that it returns or adds to Koa. Returns a function that unwraps
     * it.
     */
    function follow(name: string): () => void {
      const factory = registry.get(name);
      if (typeof factory !== 'function') return () => undefined;
      registry.set(name, (config, context) => {
        const { length } = list;
        const stop = layers.followFactory(name, factory);
        const made = factory(config, context);
        stop();
        const added = list.slice(length).map((middleware) => registrations.of(middleware).original);
        for (const middleware of [...added, made])
          if (typeof middleware === 'function')
            configured.set(middleware, { name, config, isStock: registrations.isStockFactory(factory) });
        names.add(name);
        return made ?? PASS_ON;
      });
      return () => registry.set(name, factory);
    }

    patches.wrap(strapi.server, 'initMiddlewares', (init) => async () => {
      const items = strapi.config.get<unknown[] | undefined>('middlewares');
      const given = items?.map((item) => (isRecord(item) ? item.name : item));
      const all = Object.keys(strapi.middlewares).filter(
        (name) => given?.includes(name) ?? name.startsWith('strapi::'),
      );
      const stops = all.map(follow);
      const server = await init.call(strapi.server).finally(() => stops.forEach((stop) => stop()));
      // Middlewares given by `resolve` are in no registry, so they are found by position: Strapi has just added one
      // function for each item of the config.
      items?.forEach((item, index) => {
        const middleware = list.at(index - items.length);
        if (middleware && isRecord(item) && !item.name && typeof item.resolve === 'string')
          configured.set(registrations.of(middleware).original, { name: item.resolve, isStock: false });
      });
      return server;
    });

    let placed: readonly Middleware[] = [];
    return {
      /**
       * Call just before the router is mounted. `arrange` gets the current list, and returns the list that Koa is to
       * run.
       */
      rearrange(arrange: (middlewares: GlobalMiddleware[]) => Middleware[]): void {
        const described = list.map((middleware): GlobalMiddleware => {
          const registration = registrations.of(middleware);
          return {
            middleware,
            ...registration,
            isStock: registration.owner === STRAPI,
            ...configured.get(registration.original),
          };
        });
        placed = arrange(described.filter(({ original }) => original !== PASS_ON));
        list.splice(0, list.length, ...placed);
      },
      prove() {
        verify(
          REQUIRED.every((name) => names.has(name)),
          "Strapi's middlewares were made unseen",
        );
        const isInPlace =
          placed.length > 0 && placed.every((middleware, at) => globalMiddlewaresOf(strapi)[at] === middleware);
        verify(isInPlace, "Koa does not run the plugin's list of middlewares");
      },
    };
  },
});

/** Puts a middleware of the plugin ahead of all other global middlewares. */
export function prependMiddleware(strapi: Core.Strapi, middleware: Middleware): void {
  globalMiddlewaresOf(strapi).unshift(middleware);
}
