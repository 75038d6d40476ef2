/**
 * Answers on the HTTP server, before Koa, by replaying what Koa sent for the same request. That is the same answer
 * if every middleware on the way is predictable, the route has no guard, the caller's authentication is remembered,
 * and the request agrees in every header that any of them read.
 */
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import type { Core } from '@strapi/strapi';
import { LRUCache } from 'lru-cache';

import { cachesResponses, type Settings, sharesOf } from '../../config';
import type { RouteCounts } from '../../core/route-statistics';
import type { Statistics } from '../../core/statistics';
import type { GuardedStore } from '../../core/store/guarded-store';
import { LIMITS } from '../../core/support/limits';
import type { Logger } from '../../core/support/logger';
import { sizeOfTags } from '../../core/support/sizes';
import { createSlot } from '../../core/support/slot';
import { logsAccess, writeAccessLog } from '../access-log';
import { holdsAt, stillHolds, type Validity, validityOf } from '../cache/remembered';
import type { ResponseCache } from '../cache/response-cache';
import { isAuthenticationUnwrapped } from '../callers/authentication';
import { hasPreviewHeader } from '../current-request';
import type { Exchange, RequestCount } from '../exchange';
import { APOLLO_HEADERS } from '../graphql/graphql-cache';
import { headerOf, type Input, isFromMiddleware } from '../inputs/input';
import type { Context } from '../koa';
import { type Blocker, blockerAmong, describeBlocker } from '../pipeline/blockers';
import type { Pipeline } from '../pipeline/pipeline';
import type { SelfCheck } from '../self-check';
import { peekBody } from './peek-body';
import { record } from './recording';
import { bytesHeldFor, replay, type Replayable } from './replay';

const ENTRY_OVERHEAD_BYTES = 4000;
/** How many recordings one key may have, for callers that differ in a header which the handler reads. */
const MOST_VARIANTS = 4;
/** GraphQL's route reads these ahead of the cache: Apollo's, and those that say how to parse the body. */
const GRAPHQL_HEADERS = [...APOLLO_HEADERS, 'content-encoding'];

/** The key of each request that the lane has passed on to Koa, and may record. */
const recordingKeys = createSlot<IncomingMessage, string>();

interface Entry extends Validity, Replayable {
  /** The request headers that the handler read, and their values. */
  readonly conditions: readonly (readonly [string, IncomingHttpHeaders[string]])[];
  readonly requestCount: RequestCount | undefined;
  readonly routeCounts: RouteCounts | undefined;
  /** `Infinity` for one that the self-check leaves alone. */
  readonly computedAt: number;
}

interface Parts {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly store: GuardedStore;
  readonly statistics: Statistics;
  readonly log: Logger;
  /** Where GraphQL is cached. */
  readonly graphqlEndpoint: string | undefined;
  readonly responses: Pick<ResponseCache, 'wantsNewAnswer'>;
  readonly selfCheck: Pick<SelfCheck, 'schedule'>;
  readonly pipeline: Pick<Pipeline, 'custom' | 'has'>;
}

/** Whether a middleware that the lane skips could have given it. Koa itself reads the headers that describe the body. */
function mayComeFromMiddleware(input: Input): boolean {
  if (input.kind === 'preset') return !input.name.startsWith('content-') && input.name !== 'vary';
  return isFromMiddleware(input);
}

function hasBody({ 'content-length': length = '0', 'transfer-encoding': encoding }: IncomingHttpHeaders): boolean {
  return length !== '0' || encoding !== undefined;
}

const sizeOf = (entry: Entry): number => ENTRY_OVERHEAD_BYTES + bytesHeldFor(entry) + sizeOfTags(entry.tags);

function fits({ conditions }: Entry, headers: IncomingHttpHeaders): boolean {
  return conditions.every(([name, value]) => headers[name] === value);
}

export class FrontLane {
  /** What keeps the lane off, if anything does. */
  blocker: Blocker | undefined = { kind: 'not-started' };
  readonly #entries: LRUCache<string, readonly Entry[]>;
  readonly #explained = new Set<string>();
  #compresses = false;
  #logs = false;

  constructor(private readonly parts: Parts) {
    this.#entries = new LRUCache({
      maxSize: Math.max(1, sharesOf(parts.settings).frontLane),
      sizeCalculation: (entries, key) => entries.reduce((sum, entry) => sum + sizeOf(entry), 1 + 2 * key.length),
    });
  }

  /** Call once the pipeline is inspected. */
  open(): void {
    const { strapi, log } = this.parts;
    const { httpServer } = strapi.server;
    const [koa, ...others] = httpServer.listeners('request') as RequestListener[];
    this.blocker =
      blockerAmong(this.parts.pipeline.custom) ?? (!koa || others.length > 0 ? { kind: 'listener' } : undefined);
    if (this.blocker || !koa) {
      if (!cachesResponses(this.parts.settings)) return;
      log.info(
        `The front lane is off because of ${describeBlocker(this.blocker ?? { kind: 'listener' })}. Hits take the short chain, which runs the app's code. See responses.safeMiddlewares.`,
      );
      return;
    }
    this.#compresses = this.parts.pipeline.has('strapi::compression');
    this.#logs = this.parts.pipeline.has('strapi::logger');
    httpServer.off('request', koa).on('request', (req, res) => this.#handle(req, res, koa));
  }

  /** Offered each cached response as it leaves the app's middlewares. Only hits are kept, so one-off URLs stay out. */
  offer(ctx: Context, exchange: Exchange): void {
    const { cached, authentication, routeBlocker, requestCount, routeCounts, replayFor = Infinity } = exchange;
    // The response has been replaced without an invalidation, and recordings of it are under many keys.
    if (this.parts.responses.wantsNewAnswer(ctx.req.headers)) this.#entries.clear();
    const key = recordingKeys.get(ctx.req);
    if (key === undefined || !cached?.isFreshHit) return;
    if (routeBlocker) return this.#explain(exchange, routeBlocker);

    const validity = validityOf(ctx, exchange);
    const conditions = this.#conditionsOf(ctx, cached.response.inputs, exchange.isGraphql ? GRAPHQL_HEADERS : []);
    if (!validity || !conditions) return;

    const expiresAt = Math.min(validity.expiresAt, authentication?.expiresAt ?? Infinity, Date.now() + replayFor);
    const { headers } = ctx;
    const computedAt = cached.response.selects ? cached.response.computedAt : Infinity;
    record(ctx.res, (recording) => {
      const others = (this.#entries.get(key) ?? []).filter((entry) => !fits(entry, headers));
      const entry = { ...recording, ...validity, expiresAt, conditions, requestCount, routeCounts, computedAt };
      this.#entries.set(key, [entry, ...others].slice(0, MOST_VARIANTS));
    });
  }

  #handle(req: IncomingMessage, res: ServerResponse, koa: RequestListener): void {
    const { method, url, headers } = req;
    const { strapi, settings, graphqlEndpoint } = this.parts;
    if (!cachesResponses(settings) || settings.observe || !isAuthenticationUnwrapped(strapi)) return koa(req, res);
    if (hasPreviewHeader(headers) || this.parts.responses.wantsNewAnswer(headers)) return koa(req, res);
    if (method === 'GET' || method === 'HEAD')
      return hasBody(headers) ? koa(req, res) : this.#lookUp(req, res, koa, '');

    const isQuery = method === 'POST' && url?.split('?', 1)[0] === graphqlEndpoint && hasBody(headers);
    if (!isQuery || !settings.graphql.enabled) return koa(req, res);
    peekBody(req, LIMITS.graphqlRequestLength, (body) =>
      body === undefined ? koa(req, res) : this.#lookUp(req, res, koa, body),
    );
  }

  #lookUp(req: IncomingMessage, res: ServerResponse, koa: RequestListener, body: string): void {
    const { store, selfCheck } = this.parts;
    const key = this.#recordingKey(req, body);
    const entry = this.#entries.get(key)?.find((variant) => fits(variant, req.headers));
    const startedAt = Date.now();
    const isDue = entry && selfCheck.schedule.takesTurn(entry.routeCounts, entry.computedAt, startedAt);
    if (entry && !isDue && holdsAt(store.positionNow(), entry, startedAt))
      return this.#answer(req, res, entry, startedAt);

    recordingKeys.set(req, key);
    if (!entry) return koa(req, res);
    const drop = (): void => {
      const others = this.#entries.get(key)?.filter((variant) => variant !== entry);
      this.#entries.set(key, others?.length ? others : undefined);
      koa(req, res);
    };
    if (isDue) return drop();
    void stillHolds(store, entry).then((holds) => (holds ? this.#answer(req, res, entry, startedAt) : drop()));
  }

  #answer(req: IncomingMessage, res: ServerResponse, entry: Entry, startedAt: number): void {
    const { statistics, strapi } = this.parts;
    replay(req, res, entry, startedAt);
    if (entry.requestCount) entry.requestCount.requests += 1;
    if (entry.routeCounts) entry.routeCounts.hits.frontLane += 1;
    statistics.count('responses', 'hit', startedAt);
    if (this.#logs && logsAccess(strapi)) writeAccessLog(strapi, req, res, startedAt);
  }

  /** A header cannot hold a line break, so no two requests share a key. */
  #recordingKey({ method, url, headers }: IncomingMessage, body: string): string {
    const encoding = this.#compresses ? (headers['accept-encoding'] ?? '\r') : '';
    return `${method} ${url}\n${headers.authorization ?? '\r'}\n${headers.origin ?? '\r'}\n${encoding}\n${body}`;
  }

  /** The headers in which a later request must agree. `undefined` if headers alone cannot show that it does. */
  #conditionsOf(ctx: Context, inputs: readonly Input[], readAhead: readonly string[]): Entry['conditions'] | undefined {
    const skipsAppCode = this.parts.settings.responses.safeMiddlewares.length > 0;
    if (inputs.some((input) => input.kind === 'header-names' || (skipsAppCode && mayComeFromMiddleware(input))))
      return undefined;

    const names = new Set([...readAhead, ...inputs.flatMap((input) => headerOf(input) ?? [])]);
    return [...names].map((name) => [name, ctx.headers[name]]);
  }

  #explain({ isGraphql, routeCounts }: Exchange, blocker: Blocker): void {
    const path = isGraphql ? this.parts.graphqlEndpoint : routeCounts?.name;
    const message = `${path} does not use the front lane because of ${describeBlocker(blocker)}.`;
    if (!this.#explained.has(message)) this.parts.log.info(message);
    this.#explained.add(message);
  }
}
