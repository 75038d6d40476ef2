/** Knows which of Koa's middlewares are Strapi's own. It relies on how Strapi builds that list, which is private. */
import type { Core } from '@strapi/strapi';

import { digest } from '../../core/support/digest';
import { isRecord } from '../../core/support/guards';
import type { Context, Middleware } from '../koa';

interface Stage {
  readonly name: string;
  /** Its output depends only on the URL, `Origin` and `Accept-Encoding`, and it leaves the body's meaning alone. */
  readonly isPredictable: boolean;
}

interface Layer {
  path: unknown;
  methods: string[];
  stack: Middleware[];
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
/** Core adds these directly, so only their source names them: request context, telemetry, MCP discovery, no-op. */
const CORE_SOURCE =
  /requestContext\.run\(ctx,|["']didReceiveRequest["']|OAUTH_DISCOVERY_PROBES|^\(_, next\) ?=> ?next\(\)$/;
const ROUTER_FUNCTIONS = ['dispatch', 'allowedMethods', 'passportInitialize'];
const PUBLIC_FILES = '/((?!uploads/).+)';

const names = new WeakMap<object, string>();

/** One without a name is known by its source, so that listing it as safe lets no other through. */
export function nameOfFunction(middleware: { name: string; toString(): string }): string {
  const name = middleware.name || (names.get(middleware) ?? `anonymous-${digest(middleware.toString()).slice(0, 8)}`);
  if (!middleware.name) names.set(middleware, name);
  return name;
}

function holdsFunction(value: unknown): boolean {
  if (typeof value === 'function') return true;
  return (Array.isArray(value) || isRecord(value)) && Object.values(value).some(holdsFunction);
}

function isPredictable(name: string, config: unknown): boolean {
  const isActive = name === 'strapi::session' && isRecord(config) && ACTIVE_SESSION.some((key) => config[key]);
  return PREDICTABLE.includes(name) && !isActive && !holdsFunction(config);
}

export class Pipeline {
  readonly #stages = new WeakMap<object, Stage>();
  /** The global middlewares that are not predictable. Known once `inspect` has run. */
  #custom: string[] = ['(not inspected)'];
  #names: string[] = [];

  constructor(private readonly strapi: Core.Strapi) {
    const { server } = strapi;
    const initMiddlewares = server.initMiddlewares.bind(server);
    server.initMiddlewares = async () => {
      this.#nameConfiguredMiddlewares();
      await initMiddlewares();
      this.#nameResolvedMiddlewares();
      return server;
    };
  }

  get custom(): readonly string[] {
    return this.#custom;
  }

  has(name: string): boolean {
    return this.#names.includes(name);
  }

  /** For one of the plugin's own, which leaves cached responses alone. */
  prepend(middleware: Middleware): void {
    this.#stages.set(middleware, { name: middleware.name, isPredictable: true });
    this.#list.unshift(middleware);
  }

  /** Call just before the router is mounted. Puts `finish` outside the app's middlewares, and inside compression. */
  inspect(finish: Middleware, beforeCompression: Middleware): void {
    const list = this.#list;
    const stages = list.map((middleware) => this.#stageOf(middleware));
    this.#names = stages.map(({ name }) => name);
    this.#custom = stages.filter((stage) => !stage.isPredictable).map(({ name }) => name);

    const firstCustom = stages.findIndex((stage) => !stage.isPredictable);
    const outside = firstCustom === -1 ? list.length : firstCustom;
    const compression = this.#names.indexOf('strapi::compression');
    if (compression >= outside) list.splice(compression + 1, 0, beforeCompression);
    list.splice(outside, 0, finish);
  }

  /** The app's code in the router that runs before the matched route: `router.use`, or a route that passes on. */
  customLayers(ctx: Context): string[] {
    const { matched = [], _matchedRoute: path } = ctx as { matched?: Layer[]; _matchedRoute?: unknown };
    const layers = matched.filter(({ methods }) => methods.length === 0 || methods.includes(ctx.method));
    const own = layers.findLastIndex((layer) => layer.path === path && layer.methods.length > 0);
    if (own === -1) return ['(unknown router)'];

    const ahead = layers.slice(0, own).filter((layer) => layer.path !== PUBLIC_FILES);
    return [...ahead.flatMap(({ stack }) => stack), ...(layers[own]?.stack.slice(0, -1) ?? [])]
      .map(nameOfFunction)
      .filter((name) => !ROUTER_FUNCTIONS.includes(name));
  }

  get #list(): Middleware[] {
    return this.strapi.server.app.middleware as Middleware[];
  }

  #stageOf(middleware: Middleware): Stage {
    return (
      this.#stages.get(middleware) ?? {
        name: nameOfFunction(middleware),
        isPredictable: CORE_SOURCE.test(middleware.toString()),
      }
    );
  }

  /** Wraps each factory, to learn which functions it returns or adds. */
  #nameConfiguredMiddlewares(): void {
    const registry = this.strapi.get<Registry>('middlewares');
    for (const name of registry.keys()) {
      const factory = registry.get(name);
      // GraphQL calls some of these as resolver middlewares, so only those in the global list are touched.
      if (typeof factory !== 'function' || !this.#isConfigured(name)) continue;
      registry.set(name, (config, context) => {
        const length = this.#list.length;
        const handler = factory(config, context);
        const stage = { name, isPredictable: isPredictable(name, config) };
        for (const added of [...this.#list.slice(length), handler])
          if (typeof added === 'function') this.#stages.set(added, stage);
        return handler;
      });
    }
  }

  /** Those given by path are in no registry. Strapi has just added one function for each item of the config. */
  #nameResolvedMiddlewares(): void {
    const configured = this.strapi.config.get<unknown[] | undefined>('middlewares') ?? [];
    configured.forEach((item, index) => {
      const middleware = this.#list.at(index - configured.length);
      const isByPath = isRecord(item) && !item.name && typeof item.resolve === 'string';
      if (middleware && isByPath) this.#stages.set(middleware, { name: String(item.resolve), isPredictable: false });
    });
  }

  #isConfigured(name: string): boolean {
    const configured = this.strapi.config.get<unknown[] | undefined>('middlewares');
    return configured?.some((item) => (isRecord(item) ? item.name : item) === name) ?? name.startsWith('strapi::');
  }
}
