/** Everything beyond the origin. Loaded only if some of it is configured. */
import path from 'node:path';

import { BackgroundTask } from '../core/support/background-task';
import { messageOf } from '../core/support/errors';
import { deferredTag, EVERYTHING, isDeferrable, undeferred } from '../core/tags/tags';
import type { Exchange } from '../http/exchange';
import type { Context } from '../http/koa';
import type { Runtime } from '../runtime';
import { CdnHeaders } from './cdn/cdn-headers';
import { EdgeTags, forEdge } from './cdn/edge-tags';
import { InTransit, REPLAY_MS } from './cdn/in-transit';
import { createPurger } from './cdn/purgers';
import { Purges } from './cdn/purges';
import { Deferral } from './deferral';
import { addOutboxModel, Outbox } from './outbox';
import { type EdgeResponse, edgeResponseOf } from './public-response';
import { Deployments } from './static/deployments';
import { Mirror } from './static/mirror';
import { AutoWarming } from './warming/auto-warming';
import { PopularUrls } from './warming/popular-urls';

const SWEEP_MS = 1000;

export class Edge {
  readonly purges: Purges | undefined;
  readonly deferral: Deferral | undefined;
  readonly mirror: Mirror | undefined;
  readonly deployments: Deployments | undefined;
  readonly popularUrls: PopularUrls;
  readonly #headers: CdnHeaders | undefined;
  readonly #inTransit: InTransit;
  readonly #autoWarming: AutoWarming;
  readonly #sweeper: BackgroundTask;
  readonly #stop = new AbortController();

  constructor(private readonly runtime: Runtime) {
    const { strapi, store, log, settings } = runtime;
    const { deferred, staticFiles, purgeAttempts: attempts } = settings.edge;
    const purgers = settings.edge.purgers.map(createPurger);
    const edgeTags = new EdgeTags(settings.prefix);

    if (purgers.length > 0 || deferred.enabled) {
      addOutboxModel(strapi);
      const outbox = new Outbox(
        strapi,
        purgers.map(({ name }) => name),
      );
      this.deferral = deferred.enabled ? new Deferral(outbox, log) : undefined;
      this.purges = new Purges({
        outbox,
        purgers,
        edgeTags,
        attempts,
        log,
        onDeath: () => this.deferral?.mark([EVERYTHING]),
      });
    }
    if (staticFiles.folder) {
      const folder = path.resolve(strapi.dirs.app.root, staticFiles.folder);
      this.mirror = new Mirror(runtime, folder);
      this.deployments = new Deployments(runtime, this.mirror, this.#stop.signal);
      // Or `strapi develop` would restart for each file.
      const ignored = strapi.config.get<unknown[]>('admin.watchIgnoreFiles', []);
      strapi.config.set('admin.watchIgnoreFiles', [...ignored, folder, `${folder}/**`]);
    }
    this.#headers = purgers.length > 0 ? new CdnHeaders(settings.edge, purgers, edgeTags) : undefined;
    this.#inTransit = new InTransit(store, (tags) => this.purge(tags));
    this.popularUrls = new PopularUrls(store);
    this.#autoWarming = new AutoWarming(runtime, this, this.#stop.signal);
    this.#sweeper = new BackgroundTask(
      () => this.#sweep(),
      (error) => log.warn(`A check of the edge failed: ${messageOf(error)}`),
    );
    runtime.invalidator.listen(({ stamped }) => this.invalidated(stamped));
  }

  async start(): Promise<void> {
    await this.mirror?.files.claim();
    await this.purges?.start();
    this.#sweeper.every(SWEEP_MS);
  }

  /** This process is about to serve the app. */
  open(): void {
    this.mirror?.files.open();
  }

  purge(tags: readonly string[]): void {
    if (tags.length > 0) this.purges?.add(forEdge(tags));
  }

  /** These tags have been stamped in the store, by this instance. */
  invalidated(stamped: readonly string[]): void {
    const isHeld = (tag: string): boolean => this.deferral !== undefined && isDeferrable(tag);
    const released = new Set(stamped.filter((tag) => tag !== undeferred(tag)));
    this.deferral?.mark(stamped.filter((tag) => isHeld(tag) && !released.has(deferredTag(tag))));

    const effective = stamped.filter((tag) => !isHeld(tag));
    this.mirror?.files.invalidate(effective);
    this.purge(effective);
    this.#autoWarming.afterInvalidation();
  }

  /** For a response that is in the cache. `bytes` is its final body, unless that is a stream. */
  async sending(ctx: Context, exchange: Exchange, bytes: Buffer | undefined): Promise<void> {
    const response = edgeResponseOf(ctx, exchange);
    if (!response) return;
    const isOwn = this.runtime.internalRequests.isOwn(ctx.req);
    exchange.replayFor = REPLAY_MS;
    if (!isOwn) await this.#label(ctx, exchange, response);
    if (!response.isPublic) return;

    exchange.requestCount = this.popularUrls.note(response, !isOwn);
    // A file is what a caller with no headers gets, whatever the app's middlewares made of this one's.
    const type = ctx.response.get('Content-Type');
    if (!isOwn) this.#autoWarming.afterVisit(response.url, type);
    else if (bytes) this.mirror?.offer({ ...response }, type, bytes);
  }

  /** Last, for every response of the API. */
  notShared(ctx: Context): void {
    this.#headers?.keepPrivate(ctx);
  }

  /** While the database is still open. */
  async stopping(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.#sweeper.stop(), this.#autoWarming.stop(), this.mirror?.files.written()]);
    await this.#inTransit.check(true);
    await this.deferral?.stop();
    await this.purges?.handOver();
  }

  /** After it has closed. An import's COMMIT comes this late. */
  async stop(): Promise<void> {
    await this.purges?.stop();
  }

  /** Whatever goes out with tags may be kept downstream, shared or not, so all of it is watched. */
  async #label(ctx: Context, { cached }: Exchange, response: EdgeResponse): Promise<void> {
    if (!this.#headers || !cached) return;
    if (this.#inTransit.isFull) return this.#headers.forbid(ctx);
    this.#headers.tag(ctx, response);
    this.#inTransit.watch(cached.response, { ...response }, ctx.res);

    // A miss may have been computed across an invalidation, whose purge has already gone out.
    if (!cached.isFreshHit && !(await this.runtime.store.holds(response.since, response.tags)))
      this.#headers.forbid(ctx);
    else if (response.isPublic) this.#headers.share(ctx, response.expiresAt - Date.now() - REPLAY_MS);
  }

  async #sweep(): Promise<void> {
    await this.#inTransit.check();
    await this.mirror?.files.sweep();
    // Another instance may have invalidated.
    this.#autoWarming.afterInvalidation();
  }
}
