/**
 * Tells Strapi's own code from the app's, by who registers it and by what existed before any plugin ran. Install while
 * plugins load. The wrappers only take notes, and change nothing that is registered.
 */
import type { Core } from '@strapi/strapi';

import { PLUGIN_ID } from '../../contracts';
import { defineHook, verify } from '../hook';
import type { Middleware } from '../koa';
import { Patches } from '../patches';

/** The owner of what Strapi's core or its admin panel registers. */
export const STRAPI = 'strapi';

const STRAPI_PLUGINS = 'i18n upload content-manager content-releases review-workflows users-permissions'
  .split(' ')
  .concat(PLUGIN_ID)
  .map((name) => `plugin::${name}`);

type Lifecycle = 'register' | 'bootstrap';
type Step = (...args: unknown[]) => unknown;
type Module = Record<Lifecycle, Step>;
type Modules = Module & { getAll(): Record<string, Module> };

type Registry = Record<'add' | 'set', Step>;

interface KoaApp {
  use: (middleware: Middleware) => unknown;
}

export interface AuthService {
  register: (type: string, strategy: object) => unknown;
  authenticate: Middleware;
  verify: (auth: unknown, config: unknown) => unknown;
}

export interface Registration {
  /** The function as it was passed to `app.use`. Tracers hand Koa the same wrapper for every middleware. */
  readonly original: Middleware;
  /** `STRAPI`, or a plugin such as `plugin::navigation`. Absent for the app. */
  readonly owner?: string;
}

export const globalMiddlewaresOf = (strapi: Core.Strapi): Middleware[] => strapi.server.app.middleware as Middleware[];

const READ_EVENTS = ['FindOne', 'FindMany', 'Count'].flatMap((action) => [`before${action}`, `after${action}`]);

const hearsOfReads = (subscriber: unknown): boolean =>
  typeof subscriber === 'function' || (subscriber instanceof Object && READ_EVENTS.some((name) => name in subscriber));

/** Returns a getter for whoever is registering at the moment. `beforePlugins` is called once all code is loaded. */
function followOwners(strapi: Core.Strapi, patches: Patches, beforePlugins: () => void): () => string | undefined {
  let owner: string | undefined;
  /** A plugin stays the owner until its async lifecycle settles. Strapi's own steps register synchronously. */
  const runAs = <Key extends string>(name: string, holder: Record<Key, Step>, step: Key): unknown =>
    patches.wrap(holder, step, (run) => (...args) => {
      owner = name;
      const result = run.apply(holder, args);
      if (name !== STRAPI && result instanceof Promise) return result.finally(() => (owner = undefined));
      owner = undefined;
      return result;
    });

  for (const name of ['admin', 'telemetry']) runAs(STRAPI, strapi.get<Module>(name), 'register');
  const modules = strapi.get<Modules>('modules');
  for (const lifecycle of ['register', 'bootstrap'] as const)
    patches.wrap(modules, lifecycle, (runAll) => () => {
      if (lifecycle === 'register') beforePlugins();
      const { mcp } = (lifecycle === 'bootstrap' && (strapi as { ai?: { mcp?: { start: Step } } }).ai) || {};
      if (mcp) runAs(STRAPI, mcp, 'start');
      for (const [name, module] of Object.entries(modules.getAll())) runAs(name, module, lifecycle);
      return runAll.call(modules);
    });
  return () => owner;
}

export const registrationsHook = defineHook({
  name: 'registrations',
  feature: 'responses',
  install({ strapi, patches }) {
    const { app, httpServer } = strapi.server;
    const auth = strapi.get<AuthService>('auth');
    const middlewares = new WeakMap<Middleware, Registration>();
    const stockFactories = new Set<unknown>();
    const stockStrategies = new WeakMap<object, unknown[]>();
    const guardedTypes = new Set<string>();
    let hasCodeInReads = false;
    const untilMounted = new Patches();
    patches.onUndo(() => untilMounted.undo());

    const owner = followOwners(strapi, patches, () => {
      for (const [name, factory] of Object.entries(strapi.middlewares))
        if (name.startsWith('strapi::')) stockFactories.add(factory);
      patches.wrap(strapi.documents, 'use', (use) => (middleware) => {
        hasCodeInReads ||= !isOwnerStrapi();
        return use.call(strapi.documents, middleware);
      });
      patches.wrap(strapi.db.lifecycles, 'subscribe', (subscribe) => (subscriber) => {
        hasCodeInReads ||= !isOwnerStrapi() && hearsOfReads(subscriber);
        return subscribe.call(strapi.db.lifecycles, subscriber);
      });
      for (const registry of [strapi.sanitizers, strapi.validators] as Registry[])
        for (const method of ['add', 'set'] as const)
          patches.wrap(registry, method, (register) => (...args) => {
            hasCodeInReads ||= !isOwnerStrapi();
            return register.apply(registry, args);
          });
    });
    const isOwnerStrapi = (): boolean => owner() === STRAPI || STRAPI_PLUGINS.includes(owner() ?? '');

    // Strapi adds the request context as it creates the server.
    const [first] = globalMiddlewaresOf(strapi);
    if (first) middlewares.set(first, { original: first, owner: STRAPI });
    // The prototype's method is looked up for each call, since a tracer may replace it later.
    patches.wrap(app as KoaApp, 'use', () => (original) => {
      (Object.getPrototypeOf(app) as KoaApp).use.call(app, original);
      middlewares.set(globalMiddlewaresOf(strapi).at(-1) ?? original, { original, owner: owner() });
      return app;
    });
    untilMounted.wrap(auth, 'register', (register) => (type, strategy) => {
      // A strategy of the app runs before all later strategies and may refuse the caller, so those do not count as
      // stock.
      if (!isOwnerStrapi()) guardedTypes.add(type);
      if (!guardedTypes.has(type)) stockStrategies.set(strategy, Object.values(strategy));
      return register.call(auth, type, strategy);
    });

    return {
      stockAuth: { authenticate: auth.authenticate, verify: auth.verify },
      stockListener: httpServer.listeners('request')[0],
      of: (middleware: Middleware): Registration => middlewares.get(middleware) ?? { original: middleware },
      isStockFactory: (factory: unknown): boolean => stockFactories.has(factory),
      /**
       * Whether Strapi registered this auth strategy ahead of any strategy of the app, and nobody has changed it since.
       */
      isStockStrategy(strategy: object): boolean {
        const asRegistered = stockStrategies.get(strategy);
        return asRegistered !== undefined && Object.values(strategy).every((value, at) => value === asRegistered[at]);
      },
      /** Whether the app or one of its plugins runs code inside Strapi's own reads. */
      hasCodeInReads: (): boolean => hasCodeInReads,
      noteMounted(): void {
        untilMounted.undo();
        hasCodeInReads ||= [...strapi.db.metadata.values()].some(({ lifecycles }) => hearsOfReads(lifecycles));
      },
      prove() {
        verify(stockFactories.size > 0, 'the plugins have registered unseen');
        verify(globalMiddlewaresOf(strapi).includes(first as Middleware), "Strapi's first middleware is gone");
      },
    };
  },
});

export type Registrations = ReturnType<typeof registrationsHook.install>;
