/** Knows which of Koa's global middlewares are Strapi's own. It relies on how Strapi builds that list, which is private. */
import type { Core } from '@strapi/strapi';

import { isRecord } from '../../core/support/guards';
import type { Middleware } from '../koa';
import type { AppCode } from './app-code';
import { globalMiddlewaresOf, registrationOf } from './registrations';
import type { Stage, Stages } from './stages';

/** A middleware from `config/middlewares`, or one of the plugin's own. */
export interface Configured {
  readonly name: string;
  readonly config?: unknown;
  /** Its output depends only on the URL, `Origin` and `Accept-Encoding`, and it leaves the body's meaning alone. */
  readonly isPredictable: boolean;
}

export interface Member extends Configured {
  readonly middleware: Middleware;
}

type Factory = (config: unknown, context: unknown) => unknown;
interface Registry {
  get(name: string): Factory | undefined;
  set(name: string, factory: Factory): void;
  keys(): string[];
}

const PREDICTABLE = 'logger errors security cors poweredBy query body session favicon public compression responses'
  .split(' ')
  .map((name) => `strapi::${name}`);
/** These make the session middleware act on requests that never touch the session. */
const ACTIVE_SESSION = ['rolling', 'renew', 'store', 'ContextStore'];
/** Core adds these outside any plugin, so only their source tells them: request context, telemetry, MCP discovery. */
const CORE_SOURCE = /requestContext\.run\(ctx,|["']didReceiveRequest["']|OAUTH_DISCOVERY_PROBES/;
/** Core adds this for a factory that returns nothing. */
const NO_OP_SOURCE = /^\(_, next\) ?=> ?next\(\)$/;

export function holdsFunction(value: unknown): boolean {
  if (typeof value === 'function') return true;
  return (Array.isArray(value) || isRecord(value)) && Object.values(value).some(holdsFunction);
}

function isPredictable(name: string, config: unknown): boolean {
  const isActive = name === 'strapi::session' && isRecord(config) && ACTIVE_SESSION.some((key) => config[key]);
  return PREDICTABLE.includes(name) && !isActive && !holdsFunction(config);
}

export class Pipeline {
  /** The global middlewares that are not predictable. Known once `inspect` has run. */
  custom: readonly Stage[] = [];
  /** By the function as it was given, before any tracer. */
  readonly #configured = new WeakMap<object, Configured>();
  #names: (string | undefined)[] = [];

  constructor(
    private readonly strapi: Core.Strapi,
    private readonly stages: Stages,
    private readonly appCode: AppCode,
  ) {
    const { server } = strapi;
    const initMiddlewares = server.initMiddlewares.bind(server);
    server.initMiddlewares = async () => {
      this.#nameConfiguredMiddlewares();
      await initMiddlewares();
      this.#nameResolvedMiddlewares();
      return server;
    };
  }

  has(name: string): boolean {
    return this.#names.includes(name);
  }

  /** For one of the plugin's own, which leaves cached responses alone. */
  prepend(middleware: Middleware): void {
    this.#configured.set(middleware, { name: middleware.name, isPredictable: true });
    this.#list.unshift(middleware);
  }

  /** Call just before the router is mounted. Puts `finish` outside the app's middlewares, and inside compression. */
  inspect(finish: Middleware, beforeCompression: Middleware): void {
    const list = this.#list;
    const stages = list.map((middleware) => this.#stageOf(middleware));
    this.#names = list.map((middleware) => this.#configured.get(registrationOf(middleware).original)?.name);
    this.custom = stages.filter((stage) => stage !== undefined);
    list.forEach((middleware, at) => {
      // Strapi's own hand nothing to a handler, whatever their config.
      const stage = this.#names[at]?.startsWith('strapi::') ? undefined : stages[at];
      if (stage) list[at] = this.appCode.watched(middleware, stage);
    });

    const firstCustom = stages.findIndex((stage) => stage !== undefined);
    const outside = firstCustom === -1 ? list.length : firstCustom;
    const compression = this.#names.indexOf('strapi::compression');
    if (compression >= outside) list.splice(compression + 1, 0, beforeCompression);
    list.splice(outside, 0, finish);
  }

  /** Call after `inspect`. Puts what `replace` returns in the place of each run of predictable middlewares that `joins`. */
  replaceRuns(joins: (configured: Configured) => boolean, replace: (run: readonly Member[]) => Middleware): void {
    const list = this.#list;
    let run: Member[] = [];
    const endRun = (): void => {
      if (run.length > 0) list.push(replace(run));
      run = [];
    };
    for (const middleware of list.splice(0)) {
      const { original } = registrationOf(middleware);
      const configured = this.#configured.get(original);
      if (configured?.isPredictable && joins(configured)) run.push({ ...configured, middleware });
      else if (!NO_OP_SOURCE.test(original.toString())) {
        endRun();
        list.push(middleware);
      }
    }
    endRun();
  }

  /** For one of the plugin's own, which is to stand just ahead of the router. */
  append(middleware: Middleware): void {
    this.#list.push(middleware);
  }

  get #list(): Middleware[] {
    return globalMiddlewaresOf(this.strapi);
  }

  /** `undefined` for one that is predictable. */
  #stageOf(middleware: Middleware): Stage | undefined {
    const { original, owner } = registrationOf(middleware);
    const configured = this.#configured.get(original);
    if (configured) return configured.isPredictable ? undefined : this.stages.named(configured.name);
    if (owner === 'strapi' || [CORE_SOURCE, NO_OP_SOURCE].some((form) => form.test(original.toString())))
      return undefined;
    return this.stages.ofFunction(original, owner ?? (original.name || 'app::middleware'));
  }

  /** Wraps each factory, to learn which functions it returns or adds. */
  #nameConfiguredMiddlewares(): void {
    const registry = this.strapi.get<Registry>('middlewares');
    for (const name of registry.keys()) {
      const factory = registry.get(name);
      // GraphQL calls some of these as resolver middlewares, so only those in the global list are touched.
      if (typeof factory !== 'function' || !this.#isConfigured(name)) continue;
      registry.set(name, (config, context) => {
        const { length } = this.#list;
        const handler = factory(config, context);
        const added = this.#list.slice(length).map((middleware) => registrationOf(middleware).original);
        for (const middleware of [...added, handler]) {
          if (typeof middleware === 'function')
            this.#configured.set(middleware, { name, config, isPredictable: isPredictable(name, config) });
        }
        return handler;
      });
    }
  }

  /** Those given by path are in no registry. Strapi has just added one function for each item of the config. */
  #nameResolvedMiddlewares(): void {
    const configured = this.strapi.config.get<unknown[] | undefined>('middlewares') ?? [];
    configured.forEach((item, index) => {
      const middleware = this.#list.at(index - configured.length);
      if (middleware && isRecord(item) && !item.name && typeof item.resolve === 'string')
        this.#configured.set(registrationOf(middleware).original, { name: item.resolve, isPredictable: false });
    });
  }

  #isConfigured(name: string): boolean {
    const configured = this.strapi.config.get<unknown[] | undefined>('middlewares');
    return configured?.some((item) => (isRecord(item) ? item.name : item) === name) ?? name.startsWith('strapi::');
  }
}
