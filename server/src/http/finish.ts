/** The last step. It runs after the app's middlewares, which may have changed the body that the ETag must describe. */
import { Stream } from 'node:stream';

import type { ReadLog } from '../core/computation/read-log';
import type { Statistics } from '../core/statistics';
import { createSlot } from '../core/support/slot';
import { type Context, isNotFoundError, type Middleware } from '../host/koa';
import type { Input } from '../host/request/input';
import { findTaps } from '../host/request/taps';
import type { RouteFacts } from './cache/admission';
import { etagOf, matchesEtag } from './cache/etag';
import { type Outcome, outcomeOf } from './cache/outcome';
import { bytesOf } from './cache/snapshot';
import type { Answer } from './cache/stored-response';
import type { InternalRequests } from './internal-requests';
import type { Replay } from './replay';
import type { ReplayTerms } from './replay/front-lane';
import { type Access, accessOf, callerOf } from './request/authentication';
import { readLogOf } from './request/read-logs';
import { watchOf } from './request/watch';

/** A response that is about to be sent, with everything that it depends on. */
export interface Sending {
  readonly route: RouteFacts;
  readonly answer: Answer;
  /** `unstored` is a 404, or a response too large to store. */
  readonly state: 'fresh-hit' | 'stored' | 'unstored';
  /** The final body. Absent if the response is unstored or a stream. */
  readonly bytes: Buffer | undefined;
  readonly access: Access | undefined;
  /** Whether the route has no authentication, or the caller's authentication is remembered. */
  readonly isCallerKnown: boolean;
  /**
   * What the app's middlewares read: of the request before and after the handler, and (`readLog`) from the database.
   */
  readonly readBefore: readonly Input[];
  readonly readAfter: readonly Input[];
  readonly readLog: ReadLog | undefined;
}

/** Lets caches beyond this server, such as a CDN, act on responses. */
export interface Downstream {
  /** This process is about to serve the app. */
  open(): void;
  sending(ctx: Context, response: Sending): Promise<ReplayTerms>;
  /** Called last, for every API response. Marks the response as private unless it has a `Cache-Control` by then. */
  keepPrivate(ctx: Context, isGraphql: boolean): void;
}

interface Parts {
  readonly apiPrefix: string;
  readonly statistics: Statistics;
  readonly internalRequests: InternalRequests;
  readonly downstream: Downstream | undefined;
  readonly replay: Replay;
}

const NO_TERMS: ReplayTerms = {};
/** Marks an ETag as the plugin's. An ETag that the app has set is left as it is. */
const ownEtags = createSlot<Context, true>();

const knownIn = (outcome: Outcome | undefined) => (outcome?.kind === 'hit' ? outcome : outcome?.known);
const isInCache = (outcome: Outcome): boolean => outcome.kind === 'hit' || (!!outcome.isStored && !!outcome.known);

/** The outcome of a request whose response is in the cache, and has come this far as a 200. */
function cachedOutcome(ctx: Context): Outcome | undefined {
  const outcome = outcomeOf(ctx);
  return outcome && isInCache(outcome) && ctx.res.statusCode === 200 && !ctx.res.headersSent ? outcome : undefined;
}

/** Sets the ETag, and returns the body as it will be sent. `undefined` if the body is a stream or absent. */
function setEtag(ctx: Context, outcome: Outcome): Buffer | undefined {
  const stored = knownIn(outcome)?.answer.response;
  const body: unknown = ctx.response.body;
  if (body instanceof Stream || body === null || body === undefined) return undefined;
  const isAsStored = outcome.kind === 'hit' && outcome.lazyBody?.isUntouched(body);
  const bytes = stored && isAsStored ? stored.bytes : bytesOf(body);
  if (ctx.res.hasHeader('ETag') && !ownEtags.get(ctx)) return bytes;
  ctx.res.setHeader('ETag', stored?.bytes.equals(bytes) ? stored.etag : etagOf(bytes));
  return bytes;
}

/** Goes just inside `strapi::compression` if app middlewares are outside it, where the body is already a stream. */
export const etagBeforeCompression: Middleware = async (ctx, next) => {
  await next();
  const outcome = cachedOutcome(ctx);
  if (outcome && !ctx.res.hasHeader('ETag') && setEtag(ctx, outcome)) ownEtags.set(ctx, true);
};

/** CDNs and proxies have their own lifetime headers, which overrule `Cache-Control`, so those are removed too. */
function forbidKeeping(ctx: Context): void {
  for (const name of ctx.res.getHeaderNames())
    if (/(?:cache|surrogate|edge)-control$|^(?:x-accel-)?expires$/.test(name)) ctx.remove(name);
  ctx.set('Cache-Control', 'private, no-store');
}

function isNotModified(ctx: Context): boolean {
  const { method, headers } = ctx.req;
  const condition = method === 'GET' || method === 'HEAD' ? headers['if-none-match'] : undefined;
  const etag = condition !== undefined && ctx.res.getHeader('ETag');
  return typeof etag === 'string' && matchesEtag(condition, etag);
}

export function createFinish({ apiPrefix, statistics, internalRequests, downstream, replay }: Parts): Middleware {
  const prefix = `${apiPrefix}/`.toLowerCase();

  function tellDownstream(ctx: Context, state: Sending['state'], bytes?: Buffer): Promise<ReplayTerms> | undefined {
    const [known, watch] = [knownIn(outcomeOf(ctx)), watchOf(ctx)];
    if (!downstream || !known) return undefined;
    return downstream.sending(ctx, {
      route: known.route,
      answer: known.answer,
      state,
      bytes,
      access: accessOf(ctx),
      isCallerKnown: !ctx.state.auth || callerOf(ctx) !== undefined,
      readBefore: watch?.reads?.inputs ?? [],
      readAfter: watch?.readsAfter?.inputs ?? [],
      readLog: readLogOf(ctx),
    });
  }

  async function tagUnstored(ctx: Context): Promise<void> {
    const outcome = outcomeOf(ctx);
    if (outcome && !isInCache(outcome) && !ctx.res.headersSent) await tellDownstream(ctx, 'unstored');
  }

  function count(outcome: Outcome, isNotFound: boolean): void {
    if (outcome.kind === 'hit') {
      statistics.count('responses', 'hit');
      outcome.route.counts.hits[outcome.texts ? 'fullChain' : 'shortChain'] += 1;
      if (outcome.detail === 'stale-if-error') statistics.staleIfError += 1;
    } else {
      statistics.count('responses', outcome.reason ?? 'miss');
      const reasons = outcome.reasons ?? (outcome.reason ? [outcome.reason] : []);
      outcome.counts.countComputed(reasons, performance.now() - outcome.beganAt, isNotFound);
    }
  }

  return async (ctx, next) => {
    let isNotFound = false;
    try {
      await next();
      isNotFound = ctx.res.statusCode === 404;
      findTaps(ctx)?.remove();
      const outcome = cachedOutcome(ctx);
      if (!outcome) return await ([200, 404].includes(ctx.res.statusCode) ? tagUnstored(ctx) : undefined);

      const bytes = setEtag(ctx, outcome);
      if (bytes && bytes !== ctx.response.body) ctx.response.body = bytes;
      const hit = outcome.kind === 'hit' ? outcome : undefined;
      const isLastKnown = hit?.detail === 'stale-if-error';
      if (isLastKnown) forbidKeeping(ctx);
      const terms = isLastKnown
        ? undefined
        : downstream && (await tellDownstream(ctx, hit && !hit.detail ? 'fresh-hit' : 'stored', bytes));
      const isUnchanged = isNotModified(ctx);
      replay.onWayOut(ctx, isUnchanged || isLastKnown ? undefined : hit, terms ?? NO_TERMS);
      if (!isUnchanged) return;
      ctx.status = 304;
      ctx.remove('Content-Encoding');
    } catch (error) {
      isNotFound = isNotFoundError(error);
      if (isNotFound) await tagUnstored(ctx);
      throw error;
    } finally {
      const outcome = outcomeOf(ctx);
      findTaps(ctx)?.remove();
      if (internalRequests.isOwn(ctx.req))
        internalRequests.report(ctx.req, { isCached: !!outcome && isInCache(outcome) });
      else if (outcome) count(outcome, isNotFound);
      if (downstream && (outcome || ctx.path.toLowerCase().startsWith(prefix)))
        downstream.keepPrivate(ctx, knownIn(outcome)?.route.isGraphql ?? false);
    }
  };
}
