/**
 * Notes who adds each global or document middleware, and the function as it was given. Tracers wrap `use` on Koa's prototype and
 * hand it one and the same wrapper for everything, so this stands in front of them. It relies on Strapi's registry of
 * modules, which is private.
 */
import type { Core } from '@strapi/strapi';

import type { Middleware } from '../koa';

export interface Registration {
  /** Before any tracer wrapped it. */
  readonly original: Middleware;
  /** The plugin whose `register` or `bootstrap` added it, such as `plugin::navigation`, or `strapi` for the first. */
  readonly owner?: string;
}

type Lifecycle = 'register' | 'bootstrap';
type Module = Record<Lifecycle, () => Promise<unknown>>;
type Modules = Module & { getAll(): Record<string, Module> };

const registrations = new WeakMap<Middleware, Registration>();
const followed = new WeakSet<Core.Strapi>();
const withDocumentMiddlewares = new WeakSet<Core.Strapi>();

const STRAPI_PLUGINS = /^plugin::(?:i18n|upload|content-manager|content-releases|review-workflows|cache-flag)$/;

/** Whether the app or one of its plugins runs code inside the Document Service. */
export const hasDocumentMiddlewares = (strapi: Core.Strapi): boolean => withDocumentMiddlewares.has(strapi);

function followDocumentMiddlewares(strapi: Core.Strapi, currentOwner: () => string | undefined): void {
  const { documents } = strapi;
  const use = documents.use.bind(documents);
  documents.use = (middleware) => {
    if (!STRAPI_PLUGINS.test(currentOwner() ?? '')) withDocumentMiddlewares.add(strapi);
    return use(middleware);
  };
}

export const globalMiddlewaresOf = (strapi: Core.Strapi): Middleware[] => strapi.server.app.middleware as Middleware[];

export function registrationOf(middleware: Middleware): Registration {
  return registrations.get(middleware) ?? { original: middleware };
}

/** Call while plugins load, which is before any of them registers. */
export function followRegistrations(strapi: Core.Strapi): void {
  if (followed.has(strapi)) return;
  followed.add(strapi);
  let owner: string | undefined;

  // Strapi adds the request context as it creates the server.
  const [first] = globalMiddlewaresOf(strapi);
  if (first) registrations.set(first, { original: first, owner: 'strapi' });

  const { app } = strapi.server;
  function use(original: Middleware): unknown {
    const prototype = Object.getPrototypeOf(app) as { use(middleware: Middleware): unknown };
    const result = prototype.use.call(app, original);
    const added = globalMiddlewaresOf(strapi).at(-1);
    if (added) registrations.set(added, { original, owner });
    return result;
  }
  Object.defineProperty(app, 'use', { configurable: true, writable: true, value: use });

  const modules = strapi.get<Modules>('modules');
  for (const lifecycle of ['register', 'bootstrap'] as const) {
    const runAll = modules[lifecycle].bind(modules);
    modules[lifecycle] = () => {
      if (lifecycle === 'register') followDocumentMiddlewares(strapi, () => owner);
      for (const [name, module] of Object.entries(modules.getAll())) {
        const run = module[lifecycle].bind(module);
        module[lifecycle] = () => {
          owner = name;
          return run().finally(() => (owner = undefined));
        };
      }
      return runAll();
    };
  }
}
