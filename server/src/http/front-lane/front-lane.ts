/**
 * Answers on the HTTP server, before Koa, by replaying what Koa sent for the same request. That is the same answer
 * if every middleware on the way is predictable, the route has no guard, the caller's authentication is remembered,
 * and the request agrees in every header that any of them read.
 */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import { LRUCache } from 'lru-cache';

import { sharesOf } from '../../config';
import { samePosition } from '../../core/store/store';
import { sizeOfTags } from '../../core/support/sizes';
import type { Runtime } from '../../runtime';
import { type Remembered, stillHolds, validityOf } from '../cache/remembered';
import type { ResponseCache } from '../cache/response-cache';
import { hasPreviewHeader } from '../current-request';
import type { Exchange, RequestCount } from '../exchange';
import type { Context } from '../koa';
import type { Pipeline } from '../pipeline/pipeline';
import { record } from './recording';
import { replay, type Replayable } from './replay';

/** Koa itself reads the headers that describe the body. */
const SET_BY_MIDDLEWARES = /^(?:(?:state|context|request|req):[^*]|preset:(?!content-|vary$))/;
const ENTRY_OVERHEAD_BYTES = 4000;

interface Entry extends Remembered, Replayable {
  /** The request headers that the handler read, and their values. */
  readonly conditions: readonly (readonly [string, IncomingHttpHeaders[string]])[];
  readonly requestCount: RequestCount | undefined;
}

export class FrontLane {
  /** What keeps the lane off, if anything does. */
  blocker: string | undefined = 'the server has not started';
  readonly #entries: LRUCache<string, Entry>;
  readonly #explained = new Set<string>();
  #compresses = false;
  #logs = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly responses: ResponseCache,
    private readonly pipeline: Pipeline,
  ) {
    this.#entries = new LRUCache({
      maxSize: Math.max(1, sharesOf(runtime.settings).frontLane),
      sizeCalculation: ({ body, tags }, key) => ENTRY_OVERHEAD_BYTES + 2 * key.length + body.length + sizeOfTags(tags),
    });
  }

  /** Call once the pipeline is inspected. */
  open(): void {
    const { strapi, settings, log } = this.runtime;
    const { httpServer } = strapi.server;
    const [koa, ...others] = httpServer.listeners('request') as RequestListener[];
    const unsafe = this.pipeline.custom.filter((name) => !settings.responses.safeMiddlewares.includes(name));

    if (unsafe.length > 0 || !koa || others.length > 0) {
      this.blocker = unsafe.length > 0 ? `the middleware ${unsafe.join(', ')}` : 'another listener on the HTTP server';
      log.info(
        `The front lane is off because of ${this.blocker}. Responses are still cached. See responses.safeMiddlewares.`,
      );
      return;
    }
    this.blocker = undefined;
    this.#compresses = this.pipeline.has('strapi::compression');
    this.#logs = this.pipeline.has('strapi::logger');
    httpServer.off('request', koa).on('request', (req, res) => this.#handle(req, res, koa));
  }

  /** Offered each cached response as it leaves the app's middlewares. Only hits are kept, so one-off URLs stay out. */
  offer(ctx: Context, exchange: Exchange): void {
    const { cached, authentication, routeBlocker, requestCount, replayFor = Infinity } = exchange;
    // The response has been replaced without an invalidation, and recordings of it are under many keys.
    if (this.responses.wantsNewAnswer(ctx.headers)) this.#entries.clear();
    if (this.blocker || !cached?.isFreshHit || !this.#admits(ctx.req) || this.runtime.internalRequests.isOwn(ctx.req))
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
    const { store } = this.runtime;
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
    const { statistics, strapi } = this.runtime;
    replay(req, res, entry, startedAt);
    if (entry.requestCount) entry.requestCount.requests += 1;
    statistics.count('responses', 'hit', startedAt);
    if (this.#logs && strapi.log.isLevelEnabled('http'))
      strapi.log.http(`GET ${req.url} (${Date.now() - startedAt} ms) ${res.statusCode}`);
  }

  #admits({ method, headers }: IncomingMessage): boolean {
    const hasBody = headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined;
    return method === 'GET' && !hasBody && !hasPreviewHeader(headers) && !this.responses.wantsNewAnswer(headers);
  }

  /** A header cannot hold a line break, so no two requests share a key. */
  #recordingKey(url: string, headers: IncomingHttpHeaders): string {
    const encoding = this.#compresses ? (headers['accept-encoding'] ?? '\r') : '';
    return `${url}\n${headers.authorization ?? '\r'}\n${headers.origin ?? '\r'}\n${encoding}`;
  }

  /** Nothing if the handler read something that only Koa can supply. */
  #conditionsOf(ctx: Context, inputs: readonly string[]): Entry['conditions'] | undefined {
    const skipsAppCode = this.pipeline.custom.length > 0 || this.runtime.settings.responses.safeMiddlewares.length > 0;
    if (inputs.some((input) => input === 'header:*' || (skipsAppCode && SET_BY_MIDDLEWARES.test(input))))
      return undefined;

    const names = inputs.flatMap((input) =>
      input.startsWith('cookie:') ? 'cookie' : (/^header:(.*)/.exec(input)?.[1] ?? []),
    );
    return [...new Set(names)].map((name) => [name, ctx.headers[name]]);
  }

  #explain(ctx: Context, blocker: string): void {
    const message = `${ctx.state.route?.path} does not use the front lane because of ${blocker}.`;
    if (ctx.state.route?.path && !this.#explained.has(message)) this.runtime.log.info(message);
    this.#explained.add(message);
  }
}
