/**
 * A hit runs all of the app's middlewares, and as little of Strapi as gives the same status, headers and bytes. What
 * Strapi did for one hit is recorded, and replayed for the next: on the HTTP server if no app code stands in the way
 * (front-lane.ts), and otherwise inside Koa (short-chain.ts). Each shortcut stands where the skipped code stood, so a
 * request that is no hit simply goes on. A tracer still gets the HTTP span, but no spans for the skipped steps.
 */
import type { IncomingHttpHeaders } from 'node:http';

import type { Core } from '@strapi/strapi';

import { cachesResponses } from '../../config';
import type { Statistics } from '../../core/statistics';
import type { Logger } from '../../core/support/logger';
import type { Hooks } from '../../host/hook';
import type { Context, Next } from '../../host/koa';
import type { FrontListener } from '../../host/node/listener';
import type { Hit, Outcome } from '../cache/outcome';
import { wantsNewAnswer } from '../cache/response-cache';
import { hasPreviewHeader } from '../request/current-request';
import { type Watch, watchOf } from '../request/watch';
import type { RouteSteps } from '../route-steps';
import { FrontLane, type ReplayTerms } from './front-lane';
import { type RecordingParts, Recordings } from './recordings';
import { takeRejoin } from './rejoin';
import { ShortChain, signatureBehind } from './short-chain';

interface Parts extends RecordingParts {
  readonly strapi: Core.Strapi;
  readonly hooks: Hooks;
  readonly statistics: Statistics;
  readonly log: Logger;
  readonly graphqlEndpoint: string | undefined;
  readonly hasStock: (name: 'compression' | 'logger') => boolean;
  /** Whether responses can be cached at the moment, and the app has not wrapped Strapi's auth service. */
  readonly isAvailable: () => boolean;
  /** Names the global middlewares that a hit may not skip, if there are any. */
  readonly globalBlocker: () => string | undefined;
}

export class Replay {
  readonly #recordings: Recordings;
  readonly #frontLane: FrontLane;
  readonly #shortChain: ShortChain;
  readonly #explained = new Set<string>();

  constructor(private readonly parts: Parts) {
    const recordings = (this.#recordings = new Recordings(parts));
    this.#frontLane = new FrontLane({ ...parts, recordings });
    this.#shortChain = new ShortChain({ ...parts, recordings });
  }

  get isOn(): boolean {
    const { settings, hooks } = this.parts;
    return cachesResponses(settings) && settings.responses.frontLane && hooks.isOn('replay') && hooks.isOn('responses');
  }

  readonly onServer: FrontListener = (req, res, koa) => {
    const isOpen = !this.parts.globalBlocker() && this.parts.hooks.isOn('frontLane') && this.#mayPlay(req.headers);
    if (isOpen && !hasPreviewHeader(req.headers)) this.#frontLane.handle(req, res, koa);
    else koa(req, res);
  };

  aheadOfRouter(ctx: Context, watch: Watch, router: Next): unknown {
    return this.#mayPlay(ctx.req.headers) ? this.#shortChain.handle(ctx, watch, router) : router();
  }

  /** Runs a route's middlewares and then `serve`, and records a hit for the short chain. */
  async inRoute(ctx: Context, steps: RouteSteps, serve: () => Promise<Outcome | undefined>): Promise<void> {
    const rejoin = takeRejoin(ctx);
    if (rejoin) return void (await rejoin(serve));

    const routed = this.#shortChain.noteRouted(ctx, steps);
    const behindMiddlewares = async (): Promise<void> => {
      const watch = watchOf(ctx);
      watch?.close();
      const behind = routed && watch && steps.middlewares ? signatureBehind(ctx, watch) : undefined;
      const outcome = await serve();
      if (!routed || outcome?.kind !== 'hit' || outcome.detail === 'stale-if-error') return;
      if (outcome.route.blocker || !this.#frontLane.canRepeat(ctx, outcome))
        this.#shortChain.record(ctx, routed, behind, outcome);
    };
    steps.enter(ctx);
    await (steps.middlewares?.(ctx, behindMiddlewares) ?? behindMiddlewares());
  }

  /** Call as a cached response leaves the app's middlewares. Records a hit for the front lane. */
  onWayOut(ctx: Context, hit: Hit | undefined, terms: ReplayTerms): void {
    // `no-cache` has replaced the response without an invalidation, and its recordings may be under any signature.
    if (wantsNewAnswer(this.parts.settings, ctx.req.headers)) this.#recordings.clear();
    if (!hit || !this.#frontLane.hasSeen(ctx)) return;
    if (hit.route.blocker) this.#explain(hit);
    else if (this.#frontLane.canRepeat(ctx, hit)) this.#frontLane.record(ctx, hit, terms);
  }

  #mayPlay(headers: IncomingHttpHeaders): boolean {
    const { settings, isAvailable } = this.parts;
    return this.isOn && !settings.observe && isAvailable() && !wantsNewAnswer(settings, headers);
  }

  #explain({ route: { isGraphql, counts, blocker } }: Hit): void {
    const path = isGraphql ? (this.parts.graphqlEndpoint ?? '') : counts.name;
    if (!this.#explained.has(path)) this.parts.log.info(`${path} does not use the front lane because of ${blocker}.`);
    this.#explained.add(path);
  }
}
