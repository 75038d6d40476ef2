/**
 * Answers a request from the cache, or runs the handler and stores its response. Runs behind authentication, policies
 * and all middlewares. A hit skips all code inside the handler: controllers, services, Document Service middlewares and
 * database lifecycles.
 */
import assert from 'node:assert';

import type { BypassReason } from '../../contracts';
import type { GuardedStore } from '../../core/store/guarded-store';
import { storeKey } from '../../core/store/keys';
import type { Fragment } from '../../core/store/store';
import type { Suggestions } from '../../core/suggestions';
import type { Logger } from '../../core/support/logger';
import type { Context, Next } from '../../host/koa';
import type { InternalRequests } from '../internal-requests';
import { callerKey } from '../request/caller';
import type { Reading } from '../request/middleware-reads';
import { fingerprintOf, textsOf } from '../request/values';
import { watchOf } from '../request/watch';
import type { Admission } from './admission';
import { bypass } from './bypass';
import { applyHit } from './hit';
import { type Computed, type Hit, type Outcome, report } from './outcome';
import type { Asking } from './response-computation';
import { answerMiss, type Joined, type Miss, type MissParts } from './response-miss';
import { type Answer, answerIn } from './stored-response';
import { VaryingInputs } from './varying-inputs';

/** How many times a key is refined by the inputs of the response found under it. */
const VARIANT_DEPTH = 4;

export interface ResponseCacheParts extends Omit<MissParts, 'varyingInputs'> {
  readonly store: GuardedStore;
  readonly internalRequests: InternalRequests;
  readonly suggestions: Suggestions;
  readonly log: Logger;
}

const isExpired = ({ response }: Answer): boolean => Date.now() >= (response.freshUntil ?? Infinity);

/** Identifies the caller and the URL as sent, before any middleware. For GraphQL, the key takes the URL's place. */
const asSent = ({ ctx, admitted }: Asking): string =>
  `${String(ctx.state.auth?.credentials?.id)} ${admitted.route.isGraphql ? admitted.key : ctx.originalUrl}`;

async function refuse({ ctx, next, admitted }: Omit<Asking, 'watch'>, reason: BypassReason): Promise<Computed> {
  const outcome = report(ctx, { kind: 'computed', counts: admitted.route.counts, reason, beganAt: performance.now() });
  await next();
  return outcome;
}

export const wantsNewAnswer = ({ responses }: MissParts['settings'], headers: Context['headers']): boolean =>
  responses.honorNoCache && /\bno-cache\b/i.test(headers['cache-control'] ?? headers.pragma ?? '');

export class ResponseCache {
  readonly #varyingInputs: VaryingInputs;

  constructor(private readonly parts: ResponseCacheParts) {
    this.#varyingInputs = new VaryingInputs(parts.log);
  }

  /** `next` runs the handler. */
  async answer(ctx: Context, next: Next, admission: Admission): Promise<Outcome | undefined> {
    const { settings, settingsWatch, suggestions } = this.parts;
    if (admission.kind !== 'cacheable') return bypass(ctx, next, admission, suggestions);

    const [watch, caller, request] = [watchOf(ctx), callerKey(ctx.state.auth), { ctx, next, admitted: admission }];
    if (caller === undefined) return refuse(request, 'unknown-auth');
    // The middlewares' reads were collected under the settings at arrival, and may not fit newer settings.
    if (watch?.revision !== settingsWatch.revision) return refuse(request, 'settings-changed');
    if (watch.refusal) return refuse(request, watch.refusal);

    const circumstances = [
      settings.release,
      watch.revision,
      settings.edge.deferred.enabled,
      caller,
      watch.reads?.text ?? '',
    ];
    const key = storeKey('response', JSON.stringify(circumstances) + admission.key);
    return this.#lookUp({ ctx, next, admitted: admission, watch }, key, [], VARIANT_DEPTH);
  }

  /** `differing` has this request's values for the inputs of the cached responses that were found and did not fit. */
  async #lookUp(asking: Asking, key: string, differing: Reading[], triesLeft: number): Promise<Outcome> {
    const { ctx } = asking;
    const { store, missHandler } = this.parts;
    if (triesLeft === 0) return refuse(asking, 'too-many-variants');

    const local = this.#usableAt(Date.now(), store.getNow(key));
    const [fragment, since] = local ? [] : await missHandler.lookUp(key);
    const lastKnown = local || since ? undefined : this.#atLastReading(ctx, key);
    const stored = local ?? this.#usableAt(Date.now(), fragment) ?? lastKnown;
    const found = stored
      ? ({ kind: 'stored', answer: stored } as const)
      : await this.#compute(asking, { key, since }, differing);
    if (found.kind === 'computed') return found;
    // The joined computation's response could not be stored, so it may be meant for the other caller alone.
    if (!found.answer) return this.#computeAlone(asking, { key }, differing);

    const { inputs } = found.answer.response;
    const texts = textsOf(ctx, inputs);
    const fingerprint = fingerprintOf(texts);
    if (fingerprint !== found.answer.response.fingerprint) {
      const readings = inputs.map((input, at) => ({ input, text: texts[at] }));
      const variant = storeKey('response', JSON.stringify([key, inputs, fingerprint]));
      return this.#lookUp(asking, variant, [...differing, ...readings], triesLeft - 1);
    }
    if (!lastKnown) return this.#use(asking, key, found.answer, texts, found.kind === 'joined');
    return applyHit(ctx, { route: asking.admitted.route, key, answer: lastKnown, detail: 'stale-if-error', texts });
  }

  /** With `staleIfError`, the store keeps a response for longer than it may be served while the database is up. */
  #usableAt(time: number, fragment: Fragment | undefined): Answer | undefined {
    const answer = answerIn(fragment);
    const { staleWhileRevalidate } = this.parts.settings.responses;
    return time < (answer?.response.freshUntil ?? Infinity) + staleWhileRevalidate ? answer : undefined;
  }

  #atLastReading(ctx: Context, key: string): Answer | undefined {
    const { store, settings, internalRequests } = this.parts;
    const reading = settings.observe || internalRequests.isOwn(ctx.req) ? undefined : store.lastReading;
    return reading && this.#usableAt(Date.now() - reading.ageMs, reading.get(key));
  }

  /** Handles a cached response that fits the request, but may be expired or due for a self-check. */
  #use(
    asking: Asking,
    key: string,
    answer: Answer,
    texts: Hit['texts'],
    isCollapsed: boolean,
  ): Outcome | Promise<Outcome> {
    const { ctx, admitted } = asking;
    const { settings, selfCheck, internalRequests } = this.parts;
    const [isOwn, isStale] = [internalRequests.isOwn(ctx.req), !isCollapsed && isExpired(answer)];
    const mayBeStale = settings.responses.staleWhileRevalidate > 0 && !isOwn;
    if ((isStale && !mayBeStale) || (!isCollapsed && wantsNewAnswer(settings, ctx.req.headers)))
      return this.#computeAlone(asking, { key }, []);
    this.#varyingInputs.noteHit(asSent(asking));

    const { route } = admitted;
    const { computedAt, selects } = answer.response;
    // A response that is served stale on purpose is expected to differ, so it is not compared.
    const checked = { key, since: answer.fragment.since, cached: isStale ? undefined : answer };
    if (settings.observe) return this.#computeAlone(asking, { ...checked, forward: 'would-hit' }, []);
    if (
      selects &&
      selfCheck.schedule.takesTurn(route.counts, computedAt, Date.now()) &&
      !isCollapsed &&
      !isStale &&
      !isOwn
    ) {
      const finishCheck = selfCheck.schedule.begin(route.counts);
      return this.#computeAlone(asking, { ...checked, forward: 'verify' }, []).finally(finishCheck);
    }

    if (isStale) internalRequests.repeat(ctx, key);
    const detail = isStale ? 'stale' : isCollapsed ? 'collapsed' : undefined;
    return applyHit(ctx, { route, key, answer, detail, texts });
  }

  async #computeAlone(asking: Asking, miss: Miss, differing: Reading[]): Promise<Outcome> {
    const result = await this.#compute(asking, { ...miss, isAlone: true }, differing);
    assert(result.kind === 'computed');
    return result;
  }

  async #compute(asking: Asking, miss: Miss, differing: Reading[]): Promise<Computed | Joined> {
    const { ctx, admitted, watch } = asking;
    const { counts } = admitted.route;
    const parts = { ofMiddlewares: watch.reads?.readings ?? [], ofHandler: differing };
    if (!this.#varyingInputs.admits(ctx, counts, asSent(asking), miss.key, parts))
      return refuse(asking, 'never-repeats');

    const forward = miss.forward ?? (wantsNewAnswer(this.parts.settings, ctx.req.headers) ? 'request' : 'uri-miss');
    return answerMiss(asking, { ...miss, forward }, { ...this.parts, varyingInputs: this.#varyingInputs });
  }
}
