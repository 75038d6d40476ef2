/** Answers a request from the cache or fills it, after authentication, policies and every middleware. */
import type { Settings } from '../../config';
import type { BypassReason } from '../../contracts';
import type { Filled, MissHandler } from '../../core/computation/miss-handler';
import type { UpstreamRole } from '../../core/computation/overlaps';
import { Scope } from '../../core/computation/scope';
import type { RouteCounts } from '../../core/route-statistics';
import type { Statistics } from '../../core/statistics';
import type { GuardedStore } from '../../core/store/guarded-store';
import { storeKey } from '../../core/store/keys';
import type { Fragment, Position } from '../../core/store/store';
import { isFlag, pathTag, undeferred } from '../../core/tags/tags';
import { callerKey } from '../callers/caller';
import { exchangeOf } from '../exchange';
import { fingerprintOf } from '../inputs/values';
import type { InternalRequests } from '../internal-requests';
import type { Context } from '../koa';
import type { SettingsWatch } from '../pipeline/settings-gate';
import { bypass, reportBypass, reportHit, reportMiss } from './cache-status';
import { LazyBody, reviveBody } from './lazy-body';
import { repeatEdits } from './request-edits';
import { type CacheableRequest, computeResponse } from './response-computation';
import { type StoredResponse, unpackResponse } from './stored-response';
import { UnusedKeys } from './unused-keys';

/** How many times a key is refined by the inputs of the response found under it. */
const VARIANT_DEPTH = 4;

export interface ResponseCacheParts {
  readonly settings: Settings;
  readonly settingsWatch: SettingsWatch;
  readonly store: GuardedStore;
  readonly missHandler: MissHandler;
  readonly statistics: Statistics;
  readonly internalRequests: InternalRequests;
  /** Why nothing can be cached now, whatever the request. */
  readonly unavailable: () => BypassReason | undefined;
}

/** A stored response, and whether it came from a computation that the request waited for. */
export interface Found {
  readonly fragment: Fragment;
  readonly response: StoredResponse;
  readonly isCollapsed: boolean;
}

/** Where a request found its response, and what it takes to use that again. It holds nothing of that request. */
export interface KnownEntry extends Pick<CacheableRequest, 'ignoredParameters' | 'appSeesResponse' | 'isGraphql'> {
  readonly key: string;
  readonly routeCounts: RouteCounts | undefined;
}

function foundIn(fragment: Fragment | undefined, isCollapsed: boolean): Found | undefined {
  const response = fragment && unpackResponse(fragment.body);
  return response && { fragment, response, isCollapsed };
}

const isExpired = ({ response, isCollapsed }: Found): boolean =>
  !isCollapsed && Date.now() >= (response.freshUntil ?? Infinity);

/** The request before any middleware, and who sent it. GraphQL's key is just that. */
function asSent({ ctx, key, isGraphql }: CacheableRequest): string {
  return `${String(ctx.state.auth?.credentials?.id)} ${isGraphql ? key : ctx.originalUrl}`;
}

function upstreamRoleOf(ctx: Context): UpstreamRole {
  const { upstream, computation } = exchangeOf(ctx);
  if (upstream?.inputs.length || computation?.inputs.readOpaqueAsyncStore) return 'identifies';
  return upstream?.readAddressAlone ? 'limits' : 'unknown';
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
    const { upstream, hasUnwatchedCode, onHit, revision, routeCounts } = exchangeOf(ctx);
    const caller = callerKey(ctx.state.auth);
    if (caller === undefined) return bypass(ctx, next, 'unknown-auth');
    // What was watched on the way here followed the settings of that moment.
    if (revision !== settingsWatch.revision) return bypass(ctx, next, 'settings-changed');
    if (hasUnwatchedCode) return bypass(ctx, next, 'unwatched-code');

    const circumstances = [settings.release, revision, settings.edge.deferred.enabled, caller, upstream?.text ?? '[]'];
    let key = storeKey('response', JSON.stringify(circumstances) + request.key);
    for (let depth = 0; depth < VARIANT_DEPTH; depth += 1) {
      const local = store.getNow(key);
      const [stored, since] = local && unpackResponse(local.body) ? [local] : await missHandler.lookUp(key);
      let found = foundIn(stored, false);
      if (!found) {
        const { joined } = await this.#fill(request, key, since);
        if (!joined) return;
        found = foundIn(joined.fragment, true);
      }
      if (!found) {
        // What could not be stored may have been meant for the other caller alone.
        await this.#fill(request, key);
        return;
      }

      const { inputs } = found.response;
      const fingerprint = fingerprintOf(ctx, inputs);
      if (fingerprint === found.response.fingerprint) {
        if (!this.#mayUse(ctx, found)) return void (await this.#fill(request, key));
        const { ignoredParameters, appSeesResponse, isGraphql } = request;
        const entry = { key, ignoredParameters, appSeesResponse, isGraphql, routeCounts };
        if (!request.hasRouteStages) onHit?.(entry);
        this.#unusedKeys.hit(asSent(request));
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
    if (!isHit) return false;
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
    reportHit(ctx, isStale ? 'stale' : isCollapsed ? 'collapsed' : undefined);
  }

  async #fill(request: CacheableRequest, key: string, since?: Position): Promise<Filled> {
    const { ctx, next, label, appSeesResponse, isStock = false } = request;
    const { missHandler, settings, settingsWatch, statistics } = this.parts;
    const forward = this.wantsNewAnswer(ctx.headers) ? 'request' : 'uri-miss';
    reportMiss(ctx, forward, false);
    if (!this.#unusedKeys.admits(asSent(request), key)) return bypass(ctx, next, 'never-repeats').then(() => ({}));

    const scope = new Scope({ withElements: true });
    scope.carry([pathTag(ctx.originalUrl.split('?', 1)[0] ?? '')]);
    const filled = await missHandler.fill({
      key,
      label,
      scope,
      since,
      response: {
        // All of GraphQL is one route, and a late write by one operation says nothing of the others.
        route: request.isGraphql ? label : (ctx.state.route?.path ?? ctx.path),
        isStock,
        upstreamRole: () => upstreamRoleOf(ctx),
      },
      compute: async () => {
        // The stamp of a save that came before this computation began would not end it.
        if (!(await settingsWatch.holds(exchangeOf(ctx).revision, since))) scope.refuse('settings-changed');
        return computeResponse(request, scope, settings.responses);
      },
      isDeferred: settings.edge.deferred.enabled,
    });
    if (filled.joined) return filled;

    const found = foundIn(filled.stored, false);
    if (found) {
      exchangeOf(ctx).cached = { ...found, isFreshHit: false };
      statistics.noteFlags(found.fragment.tags.map(undeferred).filter(isFlag));
      // Spares Koa a second serialization.
      if (!appSeesResponse) ctx.body = found.response.bytes;
      reportMiss(ctx, forward, true);
    } else if (scope.refusal && ctx.status === 200) {
      reportBypass(ctx, scope.refusal);
    }
    return filled;
  }
}
