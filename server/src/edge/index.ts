/**
 * Wires up everything beyond the origin: CDN headers and purges, deferred mode, warming and static files. Loaded only
 * if one of them is configured.
 */
import type { Core } from '@strapi/strapi';

import type { Settings } from '../config';
import { keySchemaOf } from '../content/surrogate-keys/key-schema';
import type { PurgerTest, Status } from '../contracts';
import type { Invalidator } from '../core/invalidation/invalidator';
import type { GuardedStore } from '../core/store/guarded-store';
import { type Position, samePosition } from '../core/store/store';
import { BackgroundTask } from '../core/support/background-task';
import { messageOf } from '../core/support/errors';
import type { Logger } from '../core/support/logger';
import { deferredTag, EVERYTHING, isDeferrable, undeferred } from '../core/tags/tags';
import type { OwnConnections } from '../database/own';
import type { Context } from '../host/koa';
import { joinValidity } from '../http/cache/remembered';
import type { Downstream, Sending } from '../http/finish';
import type { InternalRequests } from '../http/internal-requests';
import type { ReplayTerms } from '../http/replay/front-lane';
import { CdnHeaders } from './cdn/cdn-headers';
import { ComingDue } from './cdn/coming-due';
import { EdgeTags } from './cdn/edge-tags';
import { InTransit, REPLAY_MS } from './cdn/in-transit';
import type { PurgeQueue } from './cdn/purge-queue';
import { createPurger } from './cdn/purgers';
import type { Fetch } from './cdn/purgers/call';
import { Purges } from './cdn/purges';
import { tagResponse } from './cdn/tagging';
import { Deferral } from './deferral';
import { addOutboxModel, Outbox } from './outbox';
import { edgeResponseOf } from './public-response';
import { createStaticSite, type StaticSite } from './static';
import { AutoWarming } from './warming/auto-warming';
import { PopularRequests } from './warming/popular-requests';
import { Traffic } from './warming/traffic';
import { Warmer } from './warming/warmer';
import { WarmingRequests } from './warming/warming-request';

const SWEEP_MS = 1000;

interface Parts {
  readonly strapi: Core.Strapi;
  readonly connections: OwnConnections;
  readonly settings: Settings;
  readonly store: GuardedStore;
  readonly invalidator: Pick<Invalidator, 'listen'>;
  readonly internalRequests: InternalRequests;
  readonly log: Logger;
  /** Whether a `refresh` operation is running. */
  readonly isRefreshing: () => boolean;
}

/** What the purge, warm, deploy and refresh operations need of the edge. */
export interface EdgeControls extends StaticSite {
  readonly queues: readonly PurgeQueue[];
  readonly deferral: Deferral | undefined;
  readonly popularRequests: PopularRequests;
  readonly purge: (tags: readonly string[]) => void;
}

export class Edge implements Downstream {
  readonly #purges: Purges | undefined;
  readonly #edgeTags: EdgeTags;
  readonly #deferral: Deferral | undefined;
  readonly #files: StaticSite['files'];
  readonly #mirror: StaticSite['mirror'];
  readonly #popularRequests: PopularRequests;
  readonly #warmingRequests: WarmingRequests;
  readonly #traffic: Traffic;
  readonly #headers: CdnHeaders | undefined;
  readonly #inTransit: InTransit;
  readonly #comingDue = new ComingDue();
  readonly #autoWarming: AutoWarming;
  readonly #sweeper: BackgroundTask;
  readonly #stop = new AbortController();
  /**
   * Set until `start`. Surrogate keys need the schema and the outbox needs the database, so an earlier invalidation is
   * made up for by one purge of everything.
   */
  #early: { isPurgeOwed: boolean } | undefined = { isPurgeOwed: false };
  #sweptAt: Position | undefined;
  readonly controls: EdgeControls;

  constructor(private readonly parts: Parts) {
    const { strapi, store, log, invalidator, internalRequests } = parts;
    const { edge: settings, prefix, replicaLag, responses } = parts.settings;
    // `strapi.fetch` logs a URL that is given as text, and a webhook's may hold a secret.
    const proxied: Fetch | undefined = strapi.fetch.dispatcher && ((url, init) => strapi.fetch(new Request(url), init));
    const purgers = settings.purgers.map((purger) => createPurger(purger, proxied));
    const edgeTags = (this.#edgeTags = new EdgeTags(prefix));

    if (purgers.length > 0 || settings.deferred.enabled) {
      addOutboxModel(strapi);
      const outbox = new Outbox(
        strapi,
        parts.connections.other,
        purgers.map(({ name }) => name),
      );
      const onDeath = (): void => this.#deferral?.mark([EVERYTHING]);
      this.#deferral = settings.deferred.enabled ? new Deferral(outbox, log) : undefined;
      const hasUnsavedWork = (): boolean => this.#deferral?.hasUnsaved ?? false;
      const queueing = { purgers, edgeTags, attempts: settings.purgeAttempts, replicaLag };
      this.#purges = new Purges({ ...queueing, outbox, log, onDeath, hasUnsavedWork });
    }

    const purge = (tags: readonly string[]): void => this.purge(tags);
    this.#traffic = new Traffic(strapi.server.httpServer);
    this.#warmingRequests = new WarmingRequests(settings.warming.tokens);
    const shared = {
      ...parts,
      warmer: new Warmer(strapi, internalRequests, settings.warming, this.#traffic),
      stopped: this.#stop.signal,
    };
    const site = createStaticSite({ ...shared, settings });
    const { files, mirror, deployments } = site;
    const popularRequests = new PopularRequests(store, settings.warming.maxRequests);
    this.#files = files;
    this.#mirror = mirror;
    this.#popularRequests = popularRequests;
    this.#headers =
      purgers.length > 0 ? new CdnHeaders(settings, purgers, edgeTags, responses.staleIfError) : undefined;
    this.#inTransit = new InTransit(store, purge);
    this.#autoWarming = new AutoWarming({
      ...shared,
      settings: settings.warming,
      popularRequests,
      mirror,
      deployments,
    });
    this.#sweeper = new BackgroundTask(
      () => this.#sweep(),
      (error) => log.warn(`A check of the edge failed: ${messageOf(error)}`),
    );
    this.controls = { ...site, queues: this.#purges?.queues ?? [], deferral: this.#deferral, popularRequests, purge };
    invalidator.listen(({ stamped, invalidation }) => this.#invalidated(stamped, invalidation.surrogateKeys));
  }

  /**
   * While the database is down, the status omits what is stored there rather than fail, since monitors need it most
   * then.
   */
  async status(): Promise<Pick<Status, 'purgers' | 'hasExpired' | 'staticFiles'>> {
    const hasDatabase = this.parts.store.failure === undefined;
    this.#purges?.noteActivity();
    return {
      purgers: (await this.#purges?.status(hasDatabase)) ?? [],
      hasExpired: hasDatabase ? await this.#deferral?.isWaiting() : undefined,
      staticFiles: this.#files?.count,
    };
  }

  /** Returns how many failed purges were queued again. */
  async retryPurges(): Promise<number> {
    return (await this.#purges?.retry()) ?? 0;
  }

  testPurgers(): Promise<PurgerTest[]> {
    return Promise.all(this.controls.queues.map(async (queue) => ({ name: queue.name, error: await queue.test() })));
  }

  async start(): Promise<void> {
    this.#edgeTags.keySchema = keySchemaOf(this.parts.strapi);
    await this.#files?.claim();
    await this.#purges?.start();
    const isPurgeOwed = this.#early?.isPurgeOwed;
    this.#early = undefined;
    if (isPurgeOwed) this.purge([EVERYTHING]);
    this.#sweeper.every(SWEEP_MS);
  }

  open(): void {
    this.#files?.open();
    // Tracking traffic costs each request a little, so it is on only if there is automatic warming.
    if (this.parts.settings.edge.warming.onInvalidate || this.#files) this.#traffic.start();
  }

  purge(tags: readonly string[]): void {
    if (tags.length > 0) this.#purges?.add(tags);
  }

  /** Called after this instance has invalidated `stamped` in the store. In deferred mode, edits' tags are held back. */
  #invalidated(stamped: readonly string[], surrogateKeys: readonly string[] | undefined): void {
    if (this.#early) {
      this.#early.isPurgeOwed ||= stamped.length > 0;
      return;
    }
    this.#purges?.noteActivity();
    const isHeld = (tag: string): boolean => this.#deferral !== undefined && isDeferrable(tag);
    const released = new Set(stamped.filter((tag) => tag !== undeferred(tag)));
    const held = stamped.filter((tag) => isHeld(tag) && !released.has(deferredTag(tag)));
    if (held.length > 0) this.#deferral?.mark(held, surrogateKeys);

    const effective = stamped.filter((tag) => !isHeld(tag));
    this.#files?.invalidate(effective);
    this.purge(held.length > 0 ? effective : (surrogateKeys ?? effective));
    this.#autoWarming.afterInvalidation();
  }

  async sending(ctx: Context, sending: Sending): Promise<ReplayTerms> {
    const { internalRequests, store } = this.parts;
    const isOwn = internalRequests.isOwn(ctx.req);
    const terms = this.#count(ctx, sending, !isOwn);
    const response = edgeResponseOf(ctx, sending);
    const headers = this.#headers;
    if (response && !isOwn && headers)
      await tagResponse(ctx, sending, response, {
        headers,
        inTransit: this.#inTransit,
        comingDue: this.#comingDue,
        store,
      });
    if (!response?.isPublic || sending.route.isGraphql) return terms;

    // A static file must be the response to a request without headers, which the app's middlewares may answer
    // differently. So a visit only schedules a warming request, and only that request's bytes are written.
    const type = ctx.response.get('Content-Type');
    if (!isOwn && terms.counter) this.#autoWarming.afterVisit(response.url, type);
    if (sending.bytes && internalRequests.isBare(ctx.req)) this.#mirror?.offer({ ...response }, type, sending.bytes);
    return terms;
  }

  keepPrivate(ctx: Context, isGraphql: boolean): void {
    this.#purges?.noteActivity();
    this.#headers?.keepPrivate(ctx, isGraphql);
  }

  /** The first half of a shutdown, while the app can still answer. */
  async windDown(): Promise<void> {
    this.#stop.abort();
    this.#traffic.stop();
    await Promise.all([this.#sweeper.stop(), this.#autoWarming.stop(), this.#files?.written()]);
    await this.#inTransit.check(true);
  }

  /** The second half of a shutdown, after the last write. */
  async stop(): Promise<void> {
    if (this.#early) return;
    await this.#deferral?.stop();
    await this.#purges?.stop();
  }

  /** Counts the request for warming. The result has a counter if the request can be warmed and was seen before. */
  #count(ctx: Context, sending: Sending, isVisit: boolean): ReplayTerms {
    const { answer, access, isCallerKnown, state } = sending;
    const validity = state !== 'unstored' && isCallerKnown && joinValidity(answer, access);
    const request = validity && this.#warmingRequests.of(ctx, sending);
    if (!request) return { replayFor: REPLAY_MS };
    const counter = this.#popularRequests.note(request, validity, isVisit);
    // Without a counter, the front lane (which replays hits before Koa) could not count the second visit.
    return { counter, replayFor: counter ? REPLAY_MS : 0 };
  }

  async #sweep(): Promise<void> {
    this.#purges?.addForFrontEnds(this.#comingDue.take());
    await this.#inTransit.check();
    await this.#files?.sweep();
    // Requests or this sweep may have read other instances' invalidations. `lastPosition` shows that without a query.
    const position = this.parts.store.lastPosition;
    const hasMoved = position && !(this.#sweptAt && samePosition(position, this.#sweptAt));
    if (hasMoved || this.#mirror?.lostUrls.length) this.#autoWarming.afterInvalidation();
    this.#sweptAt = position;
  }
}
