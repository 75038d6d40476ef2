/** Knows which of Koa's middlewares are Strapi's own. It relies on how Strapi builds that list, which is private. */
import type { Core } from '@strapi/strapi';

import { isRecord } from '../core/keys';
import type { Context, Middleware } from './koa';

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
const CORE_SOURCES = ['requestContext.run(ctx', "'didReceiveRequest'", 'OAUTH_DISCOVERY_PROBES', '(_, next)=>next()'];
const ROUTER_OWN = ['dispatch', 'allowedMethods', 'passportInitialize'];
const PUBLIC_FILES = '/((?!uploads/).+)';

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
    server.initMiddlewares = () => {
      this.#nameConfiguredMiddlewares();
      return initMiddlewares();
    };
  }

  get custom(): readonly string[] {
    return this.#custom;
  }

  has(name: string): boolean {
    return this.#names.includes(name);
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
      .map(({ name }) => name || '(anonymous router middleware)')
      .filter((name) => !ROUTER_OWN.includes(name));
  }

  get #list(): Middleware[] {
    return this.strapi.server.app.middleware as Middleware[];
  }

  #stageOf(middleware: Middleware): Stage {
    const source = middleware.toString();
    const isCore = CORE_SOURCES.some((mark) => (mark.startsWith('(') ? source === mark : source.includes(mark)));
    return this.#stages.get(middleware) ?? { name: middleware.name || '(anonymous middleware)', isPredictable: isCore };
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

  #isConfigured(name: string): boolean {
    const configured = this.strapi.config.get<unknown[] | undefined>('middlewares');
    return configured?.some((item) => (isRecord(item) ? item.name : item) === name) ?? name.startsWith('strapi::');
  }
}
