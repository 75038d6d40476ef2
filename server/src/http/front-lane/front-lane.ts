/**
 * Answers on the HTTP server, before Koa, by replaying what Koa sent for the same request. That is the same answer
 * if every middleware on the way is predictable, the route has no guard, the caller's authentication is remembered,
 * and the request agrees in every header that any of them read.
 */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import type { Core } from '@strapi/strapi';
import { LRUCache } from 'lru-cache';

import { type Settings, sharesOf } from '../../config';
import type { Statistics } from '../../core/statistics';
import type { GuardedStore } from '../../core/store/guarded-store';
import { samePosition } from '../../core/store/store';
import type { Logger } from '../../core/support/logger';
import { sizeOfTags } from '../../core/support/sizes';
import { stillHolds, type Validity, validityOf } from '../cache/remembered';
import type { ResponseCache } from '../cache/response-cache';
import { hasPreviewHeader } from '../current-request';
import type { Exchange, RequestCount } from '../exchange';
import { headerOf, type Input, isFromMiddleware } from '../inputs/input';
import type { InternalRequests } from '../internal-requests';
import type { Context } from '../koa';
import { type Blocker, describeBlocker } from '../pipeline/blockers';
import type { Pipeline } from '../pipeline/pipeline';
import { unsafeNames } from '../pipeline/stages';
import { record } from './recording';
import { replay, type Replayable } from './replay';

const ENTRY_OVERHEAD_BYTES = 4000;

interface Entry extends Validity, Replayable {
  /** The request headers that the handler read, and their values. */
  readonly conditions: readonly (readonly [string, IncomingHttpHeaders[string]])[];
  readonly requestCount: RequestCount | undefined;
}

interface Parts {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly store: GuardedStore;
  readonly statistics: Statistics;
  readonly log: Logger;
  readonly internalRequests: Pick<InternalRequests, 'isOwn'>;
  readonly responses: Pick<ResponseCache, 'wantsNewAnswer'>;
  readonly pipeline: Pick<Pipeline, 'custom' | 'has'>;
}

/** Whether a middleware that the lane skips could have given it. Koa itself reads the headers that describe the body. */
function mayComeFromMiddleware(input: Input): boolean {
  if (input.kind === 'preset') return !input.name.startsWith('content-') && input.name !== 'vary';
  return isFromMiddleware(input);
}

export class FrontLane {
  /** What keeps the lane off, if anything does. */
  blocker: Blocker | undefined = { kind: 'not-started' };
  readonly #entries: LRUCache<string, Entry>;
  readonly #explained = new Set<string>();
  #compresses = false;
  #logs = false;

  constructor(private readonly parts: Parts) {
    this.#entries = new LRUCache({
      maxSize: Math.max(1, sharesOf(parts.settings).frontLane),
      sizeCalculation: ({ body, tags }, key) => ENTRY_OVERHEAD_BYTES + 2 * key.length + body.length + sizeOfTags(tags),
    });
  }

  /** Call once the pipeline is inspected. */
  open(): void {
    const { strapi, log } = this.parts;
    const { httpServer } = strapi.server;
    const [koa, ...others] = httpServer.listeners('request') as RequestListener[];
    const names = unsafeNames(this.parts.pipeline.custom);

    if (names.length > 0 || !koa || others.length > 0) {
      this.blocker = names.length > 0 ? { kind: 'middleware', names } : { kind: 'listener' };
      log.info(
        `The front lane is off because of ${describeBlocker(this.blocker)}. Responses are still cached. See responses.safeMiddlewares.`,
      );
      return;
    }
    this.blocker = undefined;
    this.#compresses = this.parts.pipeline.has('strapi::compression');
    this.#logs = this.parts.pipeline.has('strapi::logger');
    httpServer.off('request', koa).on('request', (req, res) => this.#handle(req, res, koa));
  }

  /** Offered each cached response as it leaves the app's middlewares. Only hits are kept, so one-off URLs stay out. */
  offer(ctx: Context, exchange: Exchange): void {
    const { cached, authentication, routeBlocker, requestCount, replayFor = Infinity } = exchange;
    // The response has been replaced without an invalidation, and recordings of it are under many keys.
    if (this.parts.responses.wantsNewAnswer(ctx.headers)) this.#entries.clear();
    if (this.blocker || !cached?.isFreshHit || !this.#admits(ctx.req) || this.parts.internalRequests.isOwn(ctx.req))
      return;
    if (routeBlocker) return this.#explain(ctx, routeBlocker);

    const validity = validityOf(ctx, exchange);
    const conditions = this.#conditionsOf(ctx, cached.response.inputs);
    if (!validity || !conditions) return;

    const key = this.#recordingKey(ctx.originalUrl, ctx.headers);
    const expiresAt = Math.min(validity.expiresAt, authentication?.expiresAt ?? Infinity, Date.now() + replayFor);
    record(ctx.res, (recording) =>
      this.#entries.set(key, { ...recording, ...validity, expiresAt, conditions, requestCount }),
    );
  }

  #handle(req: IncomingMessage, res: ServerResponse, koa: RequestListener): void {
    const { headers, url = '' } = req;
    const entry = this.#admits(req) ? this.#entries.get(this.#recordingKey(url, headers)) : undefined;
    if (!entry?.conditions.every(([name, value]) => headers[name] === value)) return koa(req, res);

    // Promises are a good part of a hit's cost, and a store in this process needs none.
    const { store } = this.parts;
    const startedAt = Date.now();
    const known = store.positionNow();
    if (known && samePosition(known, entry.since) && startedAt < entry.expiresAt)
      return this.#answer(req, res, entry, startedAt);

    void stillHolds(store, entry).then((holds) => {
      if (holds) return this.#answer(req, res, entry, startedAt);
      this.#entries.delete(this.#recordingKey(url, headers));
      koa(req, res);
    });
  }

  #answer(req: IncomingMessage, res: ServerResponse, entry: Entry, startedAt: number): void {
    const { statistics, strapi } = this.parts;
    replay(req, res, entry, startedAt);
    if (entry.requestCount) entry.requestCount.requests += 1;
    statistics.count('responses', 'hit', startedAt);
    if (this.#logs && strapi.log.isLevelEnabled('http'))
      strapi.log.http(`GET ${req.url} (${Date.now() - startedAt} ms) ${res.statusCode}`);
  }

  #admits({ method, headers }: IncomingMessage): boolean {
    const hasBody = headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined;
    return method === 'GET' && !hasBody && !hasPreviewHeader(headers) && !this.parts.responses.wantsNewAnswer(headers);
  }

  /** A header cannot hold a line break, so no two requests share a key. */
  #recordingKey(url: string, headers: IncomingHttpHeaders): string {
    const encoding = this.#compresses ? (headers['accept-encoding'] ?? '\r') : '';
    return `${url}\n${headers.authorization ?? '\r'}\n${headers.origin ?? '\r'}\n${encoding}`;
  }

  /** The headers in which a later request must agree. `undefined` if headers alone cannot show that it does. */
  #conditionsOf(ctx: Context, inputs: readonly Input[]): Entry['conditions'] | undefined {
    const skipsAppCode = this.parts.settings.responses.safeMiddlewares.length > 0;
    if (inputs.some((input) => input.kind === 'header-names' || (skipsAppCode && mayComeFromMiddleware(input))))
      return undefined;

    const names = new Set(inputs.flatMap((input) => headerOf(input) ?? []));
    return [...names].map((name) => [name, ctx.headers[name]]);
  }

  #explain(ctx: Context, blocker: Blocker): void {
    const message = `${ctx.state.route?.path} does not use the front lane because of ${describeBlocker(blocker)}.`;
    if (ctx.state.route?.path && !this.#explained.has(message)) this.parts.log.info(message);
    this.#explained.add(message);
  }
}
