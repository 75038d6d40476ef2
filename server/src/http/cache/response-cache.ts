/** Answers a request from the cache or fills it, after authentication, policies and every middleware. */
import type { Computed, Filled } from '../../core/computation/miss-handler';
import { Scope } from '../../core/computation/scope';
import type { Rules } from '../../core/fragments/options';
import type { Fragment, Position } from '../../core/store/store';
import { digest } from '../../core/support/digest';
import { isFlag, pathTag, undeferred } from '../../core/tags/tags';
import type { Runtime } from '../../runtime';
import { callerKey } from '../callers/caller';
import { applyRules, type Computation, exchangeOf } from '../exchange';
import { Inputs } from '../inputs/handler-inputs';
import { fingerprintOf } from '../inputs/input';
import type { Context, Next } from '../koa';
import { reportBypass, reportHit, reportMiss } from './cache-status';
import { LazyBody, reviveBody } from './lazy-body';
import { headersOf, takeSnapshot } from './snapshot';
import { packResponse, type StoredResponse, unpackResponse } from './stored-response';
import { UnusedKeys } from './unused-keys';

/** How many times a key is refined by the inputs of the response found under it. */
const VARIANT_DEPTH = 4;

export interface CacheableRequest {
  readonly ctx: Context;
  readonly next: Next;
  /** What was asked for. The caller and the release are added to it. */
  readonly key: string;
  readonly label: string;
  readonly lifetime: number;
  readonly rules?: Rules;
  readonly ignoredParameters: readonly string[];
  /** Whether the app's own code gets to see the response on its way out. */
  readonly isObserved: boolean;
  readonly isGraphql?: boolean;
}

const routeOf = ({ ctx }: CacheableRequest): string => ctx.state.route?.path ?? ctx.path;

/** The request before any middleware, and who sent it. GraphQL's key is just that. */
function asSent({ ctx, key, isGraphql }: CacheableRequest): string {
  return `${String(ctx.state.auth?.credentials?.id)} ${isGraphql ? key : ctx.originalUrl}`;
}

export class ResponseCache {
  readonly #unusedKeys = new UnusedKeys();
  /** Routes whose handlers clone the headers or the state, which fails while those are watched. */
  readonly #unwatchable = new Set<string>();

  constructor(private readonly runtime: Runtime) {}

  /** Why nothing can be cached now, whatever the request. */
  get unavailable(): string | undefined {
    const { caches, content, store } = this.runtime;
    if (!caches) return 'no-store';
    if (!content.watching) return 'database-unwatched';
    return store.failure ? 'store-unavailable' : undefined;
  }

  wantsNewAnswer({ 'cache-control': control, pragma }: Context['headers']): boolean {
    return this.runtime.settings.responses.honorNoCache && /\bno-cache\b/i.test(control ?? pragma ?? '');
  }

  async serve(request: CacheableRequest): Promise<void> {
    const { ctx } = request;
    const { missHandler, settings } = this.runtime;
    if (this.#unwatchable.has(routeOf(request))) return this.#bypass(request, 'clones-request');
    let key = `response:${digest(JSON.stringify([settings.release, settings.edge.deferred.enabled, callerKey(ctx.state.auth)]) + request.key)}`;

    for (let depth = 0; depth < VARIANT_DEPTH; depth += 1) {
      const [found, since] = await missHandler.lookUp(key);
      let fragment = found;
      let response = fragment && unpackResponse(fragment.body);
      let collapsed = false;

      if (!response) {
        const { joined } = await this.#fill(request, key, since);
        if (!joined) return;
        fragment = joined.fragment;
        response = fragment && unpackResponse(fragment.body);
        collapsed = true;
      }
      // What could not be stored may have been meant for the other caller alone.
      if (!fragment || !response) return void (await this.#fill(request, key));

      const fingerprint = fingerprintOf(ctx, response.inputs);
      if (fingerprint === response.fingerprint) return this.#use(request, key, fragment, response, collapsed);
      key = `response:${digest(JSON.stringify([key, response.inputs, fingerprint]))}`;
    }
    return this.#bypass(request, 'too-many-variants');
  }

  async #bypass({ ctx, next }: CacheableRequest, reason: string): Promise<void> {
    reportBypass(ctx, reason);
    await next();
  }

  async #use(request: CacheableRequest, key: string, fragment: Fragment, response: StoredResponse, collapsed: boolean) {
    const { ctx } = request;
    const isStale = !collapsed && Date.now() >= (response.freshUntil ?? Infinity);
    const mayBeStale =
      this.runtime.settings.responses.staleWhileRevalidate > 0 && !this.runtime.internalRequests.isOwn(ctx.req);
    if ((isStale && !mayBeStale) || (!collapsed && this.wantsNewAnswer(ctx.headers)))
      return void (await this.#fill(request, key));
    if (isStale) this.runtime.internalRequests.repeat(ctx, key);

    this.#unusedKeys.hit(asSent(request));
    const exchange = exchangeOf(ctx);
    const body = request.isObserved || response.form === 'value' ? reviveBody(response) : response.bytes;
    exchange.lazyBody = body instanceof LazyBody ? body : undefined;
    exchange.cached = { fragment, response, isFreshHit: !isStale && !collapsed };

    ctx.status = 200;
    ctx.body = exchange.lazyBody?.value ?? body;
    for (const [name, value] of response.headers) {
      if (value === null) ctx.remove(name);
      else ctx.set(name, value);
    }
    reportHit(ctx, isStale ? 'stale' : collapsed ? 'collapsed' : undefined);
  }

  async #fill(request: CacheableRequest, key: string, since?: Position): Promise<Filled> {
    const { ctx, isObserved } = request;
    const forward = this.wantsNewAnswer(ctx.headers) ? 'request' : 'uri-miss';
    reportMiss(ctx, forward, false);
    // A handler may leave out the body for HEAD.
    if (ctx.method === 'HEAD') return request.next().then(() => ({}));
    if (!this.#unusedKeys.admits(asSent(request), key)) return this.#bypass(request, 'never-repeats').then(() => ({}));

    const scope = new Scope({ withElements: true });
    const { missHandler, settings, statistics } = this.runtime;
    const compute = (): Promise<Computed | undefined> => this.#compute(request, scope);
    scope.carry([pathTag(ctx.originalUrl.split('?', 1)[0] ?? '')]);
    const filled = await missHandler.fill({
      key,
      label: request.label,
      scope,
      since,
      compute,
      isDeferred: settings.edge.deferred.enabled,
    });
    if (filled.joined) return filled;

    const response = filled.stored && unpackResponse(filled.stored.body);
    if (filled.stored && response) {
      exchangeOf(ctx).cached = { fragment: filled.stored, response, isFreshHit: false };
      statistics.noteFlags(filled.stored.tags.map(undeferred).filter(isFlag));
      // Spares Koa a second serialization.
      if (!isObserved) ctx.body = response.bytes;
      reportMiss(ctx, forward, true);
    } else if (scope.refusal && ctx.status === 200) {
      reportBypass(ctx, scope.refusal);
    }
    return filled;
  }

  #giveUpOn(request: CacheableRequest): void {
    this.#unwatchable.add(routeOf(request));
    this.runtime.log.error(
      `${routeOf(request)} is no longer cached: structuredClone failed there, as it does for ctx.headers and ctx.state ` +
        'on a cached route. Copy them with { ...ctx.state } first, or exclude the route.',
    );
  }

  async #compute(request: CacheableRequest, scope: Scope): Promise<Computed | undefined> {
    const { ctx, rules, isObserved, isGraphql = false } = request;
    const { route } = ctx.state;
    const startedAt = Date.now();
    const before = headersOf(ctx.res);
    const inputs = new Inputs(ctx, scope);
    const computation: Computation = { scope, inputs, lifetime: request.lifetime };
    if (rules) applyRules(computation, rules);
    exchangeOf(ctx).computation = computation;

    inputs.watch(request.ignoredParameters, before);
    for (const name of this.runtime.settings.responses.vary) inputs.note(`header:${name.toLowerCase()}`);
    // Apollo copies every header. Its plugin resumes the watch when resolvers start.
    inputs.paused = isGraphql;
    try {
      await request.next();
    } catch (error) {
      if (error instanceof Error && error.name === 'DataCloneError') this.#giveUpOn(request);
      throw error;
    } finally {
      inputs.stop();
    }

    // A handler that passes the request on has not answered it, and the next route has guards of its own.
    if (ctx.state.route !== route) scope.refuse('other-route');
    if (isObserved && inputs.changedContext) scope.refuse('sets-state');
    if (scope.refusal) return undefined;

    const freshUntil = startedAt + computation.lifetime;
    const snapshot = takeSnapshot({ ctx, before, inputs, freshUntil, isObserved, ignoresCacheControl: isGraphql });
    if (typeof snapshot === 'string') return void scope.refuse(snapshot);
    return {
      body: packResponse(snapshot),
      expiresAt: freshUntil + this.runtime.settings.responses.staleWhileRevalidate,
    };
  }
}
