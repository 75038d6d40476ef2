/** The app's code in Strapi's router, such as `router.use`. It relies on the layers of @koa/router, which are private. */
import type { Core } from '@strapi/strapi';

import { exchangeOf } from '../exchange';
import type { Context, Middleware } from '../koa';
import type { AppCode } from './app-code';
import type { Stage, Stages } from './stages';

export interface Layer {
  path: unknown;
  /** Empty for one that was added with `use`. */
  methods: string[];
  stack: Middleware[];
  captures(path: string): unknown[];
}

const ROUTER_FUNCTIONS = ['dispatch', 'allowedMethods', 'passportInitialize'];
/** Strapi's route for static files, which passes every request on before it looks for a file. */
export const PUBLIC_FILES = '/((?!uploads/).+)';

export class RouterLayers {
  /** By a layer's list of functions, which its copies share and which tracers change in place. */
  readonly #known = new WeakMap<Middleware[], { length: number; stages: Stage[]; isMethodCheck: boolean }>();

  constructor(
    private readonly stages: Stages,
    private readonly appCode: AppCode,
  ) {}

  /** Call before the router is mounted, which is when tracers wrap its functions. */
  inspect({ server }: Core.Strapi): void {
    const routers = [server, server.api('content-api'), server.api('admin')] as { listRoutes(): unknown[] }[];
    for (const layer of routers.flatMap((router) => router.listRoutes() as Layer[])) this.#stagesOf(layer);
  }

  /** Whether it is the router's own `allowedMethods` and nothing else. */
  isMethodCheck(layer: Layer): boolean {
    return this.#isKnown(layer) && this.#known.get(layer.stack)?.isMethodCheck === true;
  }

  /** The stages that ran ahead of the matched route. Notes on the exchange if something ran that was not watched. */
  aheadOf(ctx: Context): Stage[] {
    const { matched = [], _matchedRoute: path } = ctx as { matched?: Layer[]; _matchedRoute?: unknown };
    const { method } = ctx.request;
    const own = matched.findLastIndex((layer) => layer.path === path && layer.methods.includes(method));
    const stages: Stage[] = [];
    let isWatched = own !== -1;

    for (const [at, layer] of matched.entries()) {
      if (at > own) break;
      const isRoute = layer.methods.length > 0;
      if (layer.path === PUBLIC_FILES || (isRoute && !layer.methods.includes(method))) continue;
      const wasKnown = this.#isKnown(layer);
      const ofLayer = this.#stagesOf(layer);
      if ((isRoute && at < own) || (!wasKnown && ofLayer.length > 0)) isWatched = false;
      if (ofLayer.length > 0) stages.push(...ofLayer);
    }
    if (!isWatched) exchangeOf(ctx).refusal ??= 'unwatched-code';
    return stages;
  }

  #isKnown({ stack }: Layer): boolean {
    return this.#known.get(stack)?.length === stack.length;
  }

  /** On first sight, this also puts the layer's stages under watch. */
  #stagesOf(layer: Layer): Stage[] {
    const { stack, methods, path } = layer;
    if (this.#isKnown(layer)) return this.#known.get(stack)?.stages ?? [];

    const isMethodCheck = methods.length === 0 && stack.every(({ name }) => name === 'allowedMethods');
    const stages: Stage[] = [];
    stack.forEach((middleware, at) => {
      const isEndpoint = methods.length > 0 && at === stack.length - 1;
      if (isEndpoint || ROUTER_FUNCTIONS.includes(middleware.name)) return;
      const place = String(path).replace('([^/]*)', '') || '/';
      const stage = this.stages.ofFunction(middleware, middleware.name || `router::${place}`);
      stages.push(stage);
      stack[at] = this.appCode.watched(middleware, stage);
    });
    this.#known.set(stack, { length: stack.length, stages, isMethodCheck });
    return stages;
  }
}
