/** Puts the plugin's steps among Koa's global middlewares, and the app's own under watch. */
import { isRecord } from '../core/support/guards';
import type { Middleware } from '../host/koa';
import type { GlobalMiddleware } from '../host/strapi/global-middlewares';
import { canJoinRun } from './replay/stock-middlewares';
import { hideQueryKey } from './request/api-key-parameter';
import { type AppMiddleware, type AppMiddlewares, containsFunction } from './request/app-middlewares';
import { watched } from './request/watch';

/**
 * Strapi's middlewares whose output depends only on the URL, `Origin` and `Accept-Encoding`, and which leave the body's
 * meaning alone. Any other, such as `strapi::ip` or `strapi::responseTime`, counts as a middleware of the app.
 */
const PREDICTABLE = 'logger errors security cors poweredBy query body session favicon public compression responses'
  .split(' ')
  .map((name) => `strapi::${name}`);
/** Options that make the session middleware act on requests that never touch the session. */
const ACTIVE_SESSION = ['rolling', 'renew', 'store', 'ContextStore'];

interface Steps {
  /** Outside the app's middlewares, and inside compression where that comes first. */
  readonly arrival: Middleware;
  readonly beforeCompression: Middleware;
  readonly aheadOfRouter: Middleware;
  /** Returns what stands in for a run of Strapi's predictable middlewares. */
  readonly shorten: ((run: readonly GlobalMiddleware[]) => Middleware) | undefined;
}

/** Whether a hit may skip the middleware without `safeMiddlewares` listing it. Strapi's core also adds unnamed ones. */
function isPredictable({ name, config, isStock, original }: GlobalMiddleware): boolean {
  if (!isStock || name === undefined) return isStock || original === hideQueryKey;
  const isActive = name === 'strapi::session' && isRecord(config) && ACTIVE_SESSION.some((key) => config[key]);
  return PREDICTABLE.includes(name) && !isActive && !containsFunction(config);
}

export class GlobalChain {
  /** The global middlewares that are not predictable. Filled by `arrange`. */
  readonly ofApp: AppMiddleware[] = [];
  readonly #stockNames = new Set<string | undefined>();

  constructor(private readonly appMiddlewares: AppMiddlewares) {}

  hasStock(name: string): boolean {
    return this.#stockNames.has(name);
  }

  /** Returns the list that Koa is to run. */
  arrange(given: readonly GlobalMiddleware[], steps: Steps): Middleware[] {
    const list: Middleware[] = [];
    let run: GlobalMiddleware[] = [];
    const push = (...middlewares: Middleware[]): void => {
      if (run.length > 0 && steps.shorten) list.push(steps.shorten(run));
      run = [];
      list.push(...middlewares);
    };

    for (const each of given) {
      const { middleware, original, name, owner, isStock } = each;
      if (isStock) this.#stockNames.add(name?.replace('strapi::', ''));
      if (!isPredictable(each)) {
        if (this.ofApp.length === 0) push(steps.arrival);
        const known = name
          ? this.appMiddlewares.named(name)
          : this.appMiddlewares.ofFunction(original, owner ?? (original.name || 'app::middleware'));
        this.ofApp.push(known);
        // Strapi's own middlewares pass nothing to a handler, whatever their config, so they need no watching.
        push(isStock ? middleware : watched(middleware, known));
      } else if (steps.shorten && canJoinRun(each)) run.push(each);
      else push(middleware);
      if (isStock && name === 'strapi::compression' && this.ofApp.length > 0) push(steps.beforeCompression);
    }
    push(...(this.ofApp.length === 0 ? [steps.arrival] : []), steps.aheadOfRouter);
    return list;
  }
}
