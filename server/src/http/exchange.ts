import type { Core } from '@strapi/strapi';

import type { BypassReason, CacheOutcome } from '../contracts';
import type { ReadLog } from '../core/computation/read-log';
import type { Scope } from '../core/computation/scope';
import type { Rules } from '../core/fragments/options';
import type { RouteCounts } from '../core/route-statistics';
import type { Fragment } from '../core/store/store';
import { createSlot } from '../core/support/slot';
import type { LazyBody } from './cache/lazy-body';
import type { Validity } from './cache/remembered';
import type { KnownEntry } from './cache/response-cache';
import type { StoredResponse } from './cache/stored-response';
import type { Caller } from './callers/authentication';
import { currentContextOf } from './current-request';
import type { HandlerInputs } from './inputs/handler-inputs';
import { RequestTaps } from './inputs/request-taps';
import type { Upstream } from './inputs/upstream';
import type { Context, Next } from './koa';
import type { Blocker } from './pipeline/blockers';

/** A response that is being computed. */
export interface Computation {
  readonly scope: Scope;
  readonly inputs: HandlerInputs;
  lifetime: number;
  /** What the handler threw, if that stands for a 404. */
  notFound?: Error;
}

/** A response, and the fragment that holds it. */
export interface Answer {
  readonly fragment: Fragment;
  readonly response: StoredResponse;
}

/** How often a URL has been asked for. */
export interface RequestCount {
  requests: number;
}

/** A route's middlewares, and the cache behind them. `enter` and `leave` mark where the app's code runs. */
export interface RouteGuards {
  enter(ctx: Context): void;
  run(ctx: Context, next: Next): Promise<unknown>;
  leave(ctx: Context): void;
  serve(ctx: Context, next: Next): Promise<unknown>;
}

/** What the parts of the response cache tell each other about one request. */
export interface Exchange {
  /** Of the settings when the request arrived. Absent if responses were not cached then. */
  revision?: string;
  computation?: Computation;
  taps?: RequestTaps;
  /** Set once the app's code has run ahead of the handler. */
  upstream?: Upstream;
  /** What that code read of the request after the handler. Only the edge asks for it. */
  wayOut?: Upstream;
  /** What the request has read from the database outside its computation. */
  readLog?: ReadLog;
  /** Set if the app's code ahead of the handler could not be watched, or has asked for no caching. */
  refusal?: BypassReason;
  /** Set if the caller's authentication is remembered. */
  authentication?: Readonly<Caller>;
  /** What the caller's authentication rests on, whether it is remembered or not. */
  access?: Validity;
  /** Set if the response is not stored, although all that it rests on is known. */
  unstored?: Answer;
  /** Set if the response came from the cache or went into it. */
  cached?: Answer & { readonly isFreshHit: boolean };
  /** For the short chain: the request is routed and authenticated, and the route's middlewares, if any, are next. */
  onRouted?: (guards?: RouteGuards) => void;
  /** For the short chain: those middlewares have passed it on. */
  onGuarded?: () => void;
  /** For the short chain: a hit that met no other code of the app since the router. */
  onHit?: (entry: KnownEntry) => void;
  /** Set while Strapi's chain runs late. It stands in for the route's middlewares, which have run already. */
  onRejoining?: (next: Next) => Promise<unknown>;
  lazyBody?: LazyBody;
  /** What keeps this route out of the front lane. */
  routeBlocker?: Blocker;
  /** Whether a CDN may answer in spite of that. */
  isShareable?: boolean;
  isGraphql?: boolean;
  /** Whether the ETag is the plugin's. One that the app set is left as it is. */
  hasOwnEtag?: boolean;
  outcome?: CacheOutcome;
  routeCounts?: RouteCounts;
  /** Whether a hit skipped the router. */
  isShortcut?: boolean;
  /** When it turned out to be no hit, by `performance.now()`. */
  forwardedAt?: number;
  /** For the front lane: where to count its hits, and for how long it may repeat this response. */
  requestCount?: RequestCount;
  replayFor?: number;
}

const exchanges = createSlot<Context, Exchange>();

export function findExchange(ctx: Context): Exchange | undefined {
  return exchanges.get(ctx);
}

export function exchangeOf(ctx: Context): Exchange {
  let exchange = findExchange(ctx);
  if (!exchange) exchanges.set(ctx, (exchange = {}));
  return exchange;
}

export function tapsOf(ctx: Context): RequestTaps {
  return (exchangeOf(ctx).taps ??= new RequestTaps(ctx));
}

export function applyRules(computation: Computation, { flags, withElements, lifetime, until }: Rules): void {
  const { scope } = computation;
  scope.flag(flags);
  scope.withElements = withElements ?? scope.withElements;
  computation.lifetime = lifetime ?? computation.lifetime;
  scope.expireBy(until ?? Infinity);
}

export function setResponseRules(strapi: Core.Strapi, rules: Rules | false): void {
  const ctx = currentContextOf(strapi);
  if (!ctx) return;
  const exchange = exchangeOf(ctx);
  const { computation } = exchange;
  if (rules) return computation && applyRules(computation, rules);
  if (computation) computation.scope.refuse('handler');
  else exchange.refusal = 'handler';
}
