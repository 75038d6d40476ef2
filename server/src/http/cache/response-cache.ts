/** Answers a request from the cache or fills it, after authentication, policies and every middleware. */
import type { BypassReason } from '../../contracts';
import type { Filled } from '../../core/computation/miss-handler';
import type { RouteCounts } from '../../core/route-statistics';
import type { GuardedStore } from '../../core/store/guarded-store';
import { storeKey } from '../../core/store/keys';
import type { Fragment } from '../../core/store/store';
import { callerKey } from '../callers/caller';
import { type Answer, exchangeOf } from '../exchange';
import { fingerprintOf } from '../inputs/values';
import type { InternalRequests } from '../internal-requests';
import type { Context } from '../koa';
import { bypass, reportHit, reportMiss } from './cache-status';
import { LazyBody, reviveBody } from './lazy-body';
import { repeatEdits } from './request-edits';
import type { CacheableRequest } from './response-computation';
import { answerIn, answerMiss, type Miss, type MissParts } from './response-miss';
import { unpackResponse } from './stored-response';
import { UnusedKeys } from './unused-keys';

/** How many times a key is refined by the inputs of the response found under it. */
const VARIANT_DEPTH = 4;

export interface ResponseCacheParts extends MissParts {
  readonly store: GuardedStore;
  readonly internalRequests: InternalRequests;
  /** Why nothing can be cached now, whatever the request. */
  readonly unavailable: () => BypassReason | undefined;
}

/** A stored response, and whether it came from a computation that the request waited for. */
interface Found extends Answer {
  readonly isCollapsed: boolean;
}

/** Where a request found its response, and what it takes to use that again. It holds nothing of that request. */
export interface KnownEntry extends Pick<
  CacheableRequest,
  'ignoredParameters' | 'appSeesResponse' | 'isGraphql' | 'isShareable'
> {
  readonly key: string;
  readonly routeCounts: RouteCounts | undefined;
}

function foundIn(fragment: Fragment | undefined, isCollapsed: boolean): Found | undefined {
  const answer = answerIn(fragment);
  return answer && { fragment: answer.fragment, response: answer.response, isCollapsed };
}

const isExpired = ({ response, isCollapsed }: Found): boolean =>
  !isCollapsed && Date.now() >= (response.freshUntil ?? Infinity);

/** The request before any middleware, and who sent it. GraphQL's key is just that. */
function asSent({ ctx, key, isGraphql }: CacheableRequest): string {
  return `${String(ctx.state.auth?.credentials?.id)} ${isGraphql ? key : ctx.originalUrl}`;
}

export class ResponseCache {
  readonly #unusedKeys = new UnusedKeys();

  constructor(private readonly parts: ResponseCacheParts) {}

  get unavailable(): BypassReason | undefined {
    return this.parts.unavailable();
  }

  wantsNewAnswer({ 'cache-control': control, pragma }: Context['headers']): boolean {
    return this.parts.settings.responses.honorNoCache && /\bno-cache\b/i.test(control ?? pragma ?? '');
  }

  async serve(request: CacheableRequest): Promise<void> {
    const { ctx, next } = request;
    const { store, missHandler, settings, settingsWatch } = this.parts;
    exchangeOf(ctx).onRouted?.();
    const { upstream, refusal, onHit, revision, routeCounts } = exchangeOf(ctx);
    const caller = callerKey(ctx.state.auth);
    if (caller === undefined) return bypass(ctx, next, 'unknown-auth');
    // What was watched on the way here followed the settings of that moment.
    if (revision !== settingsWatch.revision) return bypass(ctx, next, 'settings-changed');
    if (refusal) return bypass(ctx, next, refusal);

    const circumstances = [settings.release, revision, settings.edge.deferred.enabled, caller, upstream?.text ?? '[]'];
    let key = storeKey('response', JSON.stringify(circumstances) + request.key);
    for (let depth = 0; depth < VARIANT_DEPTH; depth += 1) {
      const local = store.getNow(key);
      const [stored, since] = local && unpackResponse(local.body) ? [local] : await missHandler.lookUp(key);
      let found = foundIn(stored, false);
      if (!found) {
        const { joined } = await this.#fill(request, { key, since });
        if (!joined) return;
        found = foundIn(joined.fragment, true);
      }
      if (!found) {
        // What could not be stored may have been meant for the other caller alone.
        await this.#fill(request, { key });
        return;
      }

      const { inputs } = found.response;
      const fingerprint = fingerprintOf(ctx, inputs);
      if (fingerprint === found.response.fingerprint) {
        if (!this.#mayUse(ctx, found)) return void (await this.#fill(request, { key }));
        this.#unusedKeys.hit(asSent(request));
        if (this.#isToBeChecked(ctx, routeCounts, found)) return this.#check(request, key, found);
        const { ignoredParameters, appSeesResponse, isGraphql, isShareable } = request;
        const entry = { key, ignoredParameters, appSeesResponse, isGraphql, isShareable, routeCounts };
        if (!request.hasRouteStages) onHit?.(entry);
        this.#use(ctx, entry, found);
        return;
      }
      key = storeKey('response', JSON.stringify([key, inputs, fingerprint]));
    }
    return bypass(ctx, next, 'too-many-variants');
  }

  /** The response under the key, if it is at hand. */
  findKnown({ key }: KnownEntry): Found | undefined {
    return this.unavailable ? undefined : foundIn(this.parts.store.getNow(key), false);
  }

  /** For a request that would get to the same key. Returns false, and does nothing, unless it is a hit. */
  useKnown(ctx: Context, entry: KnownEntry, found: Found): boolean {
    const { inputs, fingerprint } = found.response;
    const isHit = this.#mayUse(ctx, found) && fingerprintOf(ctx, inputs) === fingerprint;
    if (!isHit || this.#isToBeChecked(ctx, entry.routeCounts, found)) return false;
    const exchange = exchangeOf(ctx);
    exchange.routeCounts = entry.routeCounts;
    exchange.isShortcut = true;
    this.#use(ctx, entry, found);
    return true;
  }

  #mayUse(ctx: Context, found: Found): boolean {
    const { settings, internalRequests } = this.parts;
    if (found.isCollapsed) return true;
    const mayBeStale = settings.responses.staleWhileRevalidate > 0 && !internalRequests.isOwn(ctx.req);
    return (mayBeStale || !isExpired(found)) && !this.wantsNewAnswer(ctx.req.headers);
  }

  #isToBeChecked(ctx: Context, route: RouteCounts | undefined, found: Found): boolean {
    const { settings, selfCheck, internalRequests } = this.parts;
    const { computedAt, selects } = found.response;
    if (settings.observe) return true;
    const isDue = selects !== undefined && selfCheck.schedule.takesTurn(route, computedAt, Date.now());
    return isDue && !found.isCollapsed && !isExpired(found) && !internalRequests.isOwn(ctx.req);
  }

  async #check(request: CacheableRequest, key: string, found: Found): Promise<void> {
    const { settings, selfCheck } = this.parts;
    const { routeCounts } = exchangeOf(request.ctx);
    const end = settings.observe || !routeCounts ? undefined : selfCheck.schedule.begin(routeCounts);
    // One that is served stale on purpose has nothing to match.
    const cached = isExpired(found) ? undefined : found;
    const forward = settings.observe ? 'would-hit' : 'verify';
    await this.#fill(request, { key, forward, since: found.fragment.since, cached }).finally(end);
  }

  /** Apollo says `no-store` of every answer. Where the edge has a say, that must not pass for the app's word. */
  #leave(ctx: Context, { isGraphql, isShareable }: Pick<CacheableRequest, 'isGraphql' | 'isShareable'>): void {
    exchangeOf(ctx).isShareable = isShareable;
    if (isGraphql && this.parts.settings.edge.purgers.length > 0 && ctx.res.getHeader('Cache-Control') === 'no-store')
      ctx.remove('Cache-Control');
  }

  #use(ctx: Context, entry: KnownEntry, found: Found): void {
    const { fragment, response, isCollapsed } = found;
    const isStale = this.parts.settings.responses.staleWhileRevalidate > 0 && isExpired(found);
    if (isStale) this.parts.internalRequests.repeat(ctx, entry.key);

    const exchange = exchangeOf(ctx);
    const body = entry.appSeesResponse || response.form === 'value' ? reviveBody(response) : response.bytes;
    exchange.lazyBody = body instanceof LazyBody ? body : undefined;
    exchange.cached = { fragment, response, isFreshHit: !isStale && !isCollapsed };

    repeatEdits(ctx, response.edits, entry.ignoredParameters);
    ctx.response.status = 200;
    ctx.response.body = exchange.lazyBody?.value ?? body;
    for (const [name, value] of response.headers) {
      if (value === null) ctx.response.remove(name);
      else ctx.response.set(name, value);
    }
    this.#leave(ctx, entry);
    reportHit(ctx, isStale ? 'stale' : isCollapsed ? 'collapsed' : undefined);
  }

  async #fill(request: CacheableRequest, miss: Omit<Miss, 'forward'> & Partial<Miss>): Promise<Filled> {
    const { ctx, next } = request;
    const { forward = this.wantsNewAnswer(ctx.req.headers) ? 'request' : 'uri-miss' } = miss;
    reportMiss(ctx, forward, false);
    if (!this.#unusedKeys.admits(asSent(request), miss.key)) return bypass(ctx, next, 'never-repeats').then(() => ({}));

    const filled = await answerMiss(request, { ...miss, forward }, this.parts);
    const { cached, unstored } = exchangeOf(ctx);
    if (cached ?? unstored) this.#leave(ctx, request);
    return filled;
  }
}
