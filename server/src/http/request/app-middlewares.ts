/**
 * The app's middlewares by name, and which of them `responses.safeMiddlewares` allows a hit to skip. A middleware is
 * named by where it was registered, so a tracer that wraps it does not change its name.
 */
import { digest } from '../../core/support/digest';
import { quote } from '../../core/support/errors';
import { isRecord } from '../../core/support/guards';
import type { Logger } from '../../core/support/logger';
import type { Middleware } from '../../host/koa';

/** One middleware of the app, wherever it runs. */
export interface AppMiddleware {
  /** Unique once `settle` has run. */
  name: string;
  isSafe: boolean;
  /** Other names under which `safeMiddlewares` may list this middleware. */
  readonly aliases: string[];
}

/** Code of the app that `safeMiddlewares` cannot name. */
export const neverSafe = (name: string): AppMiddleware => ({ name, isSafe: false, aliases: [] });

/**
 * Names the middlewares that must run for every request, and so keep hits off the front lane and responses out of a
 * CDN. Worded to follow "because of". `undefined` if a hit may skip all of them.
 */
export function blockerAmong(middlewares: readonly AppMiddleware[]): string | undefined {
  const names = [...new Set(middlewares.filter(({ isSafe }) => !isSafe).map(({ name }) => name))];
  return names.length > 0 ? `the middleware ${names.join(', ')}` : undefined;
}

/** A function in the config of one of Strapi's middlewares is code of the app. */
export function containsFunction(value: unknown): boolean {
  if (typeof value === 'function') return true;
  return (Array.isArray(value) || isRecord(value)) && Object.values(value).some(containsFunction);
}

/** An alias that `safeMiddlewares` also accepts: the function's name, or else a digest of its source. */
const nameBySource = (middleware: Middleware): string =>
  middleware.name || `anonymous-${digest(middleware.toString()).slice(0, 8)}`;

export class AppMiddlewares {
  readonly #all = new Map<string | Middleware, AppMiddleware>();

  /** Registers a middleware that comes from Strapi's registry, or is given by its path. */
  named(name: string): AppMiddleware {
    return this.#add(name, { name, isSafe: false, aliases: [] });
  }

  /** Registers a middleware that is given as a function. `name` says where it was registered. */
  ofFunction(middleware: Middleware, name: string): AppMiddleware {
    return this.#add(middleware, { name, isSafe: false, aliases: [nameBySource(middleware)] });
  }

  /** Call once all middlewares are registered. Numbers those that share a name, and marks the safe ones. */
  settle(safeNames: readonly string[], log: Logger): void {
    const all = [...this.#all.values()];
    for (const name of new Set(all.map((found) => found.name))) {
      const sharing = all.filter((found) => found.name === name);
      if (sharing.length === 1) continue;
      sharing.forEach((found, index) => {
        found.aliases.push(name);
        found.name = `${name}#${index + 1}`;
      });
    }

    for (const name of safeNames) {
      const exact = all.filter((found) => found.name === name);
      const [found, ...others] = exact.length > 0 ? exact : all.filter(({ aliases }) => aliases.includes(name));
      if (found && others.length === 0) {
        found.isSafe = true;
        continue;
      }
      const problem = found
        ? `matches several middlewares, so it allows none. Name each one: ${[found, ...others].map((one) => one.name).join(', ')}`
        : 'matches no middleware, so it allows nothing';
      log.warn(`responses.safeMiddlewares: ${quote(name)} ${problem}.`);
    }
  }

  #add(identity: string | Middleware, found: AppMiddleware): AppMiddleware {
    const known = this.#all.get(identity) ?? found;
    this.#all.set(identity, known);
    return known;
  }
}
