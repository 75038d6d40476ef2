/** Has the handler answer a request that is no hit, or whose hit is to be checked, and stores what it made. */
import type { Settings } from '../../config';
import { Evidence } from '../../core/computation/evidence';
import type { Filled, MissHandler } from '../../core/computation/miss-handler';
import type { UpstreamRole } from '../../core/computation/overlaps';
import { Scope } from '../../core/computation/scope';
import type { Statistics } from '../../core/statistics';
import type { Fragment, Position } from '../../core/store/store';
import { isFlag, pathTag, undeferred } from '../../core/tags/tags';
import { type Answer, exchangeOf } from '../exchange';
import { type Context, isRefusal } from '../koa';
import type { SettingsWatch } from '../pipeline/settings-gate';
import type { Comparison, SelfCheck } from '../self-check';
import { type Forward, reportBypass, reportMiss } from './cache-status';
import { type CacheableRequest, computeResponse } from './response-computation';
import { unpackResponse } from './stored-response';

export interface MissParts {
  readonly settings: Settings;
  readonly settingsWatch: SettingsWatch;
  readonly missHandler: MissHandler;
  readonly statistics: Statistics;
  readonly selfCheck: SelfCheck;
}

export interface Miss {
  readonly key: string;
  readonly forward: Forward;
  /** With it, the request may wait for another's computation. */
  readonly since?: Position;
  /** What a hit would have answered, to compare with. */
  readonly cached?: Answer;
}

export function answerIn(fragment: Fragment | undefined): Answer | undefined {
  const response = fragment && unpackResponse(fragment.body);
  return response && { fragment, response };
}

function upstreamRoleOf(ctx: Context): UpstreamRole {
  const { upstream, computation } = exchangeOf(ctx);
  if (upstream?.inputs.length || computation?.inputs.readOpaqueAsyncStore) return 'identifies';
  return upstream?.readAddressAlone ? 'limits' : 'unknown';
}

function fill(
  request: CacheableRequest,
  { key, since, cached }: Miss,
  scope: Scope,
  parts: MissParts,
): Promise<Filled> {
  const { ctx, label, isStock = false } = request;
  const { missHandler, settings, settingsWatch } = parts;
  let isUnchanged = false;
  return missHandler.fill({
    key,
    label,
    scope,
    since,
    mayJoin: !cached && !settings.observe,
    response: {
      // All of GraphQL is one route, and a late write by one operation says nothing of the others.
      route: request.isGraphql ? label : (ctx.state.route?.path ?? ctx.path),
      isStock,
      upstreamRole: () => upstreamRoleOf(ctx),
    },
    compute: async () => {
      // The stamp of a save that came before this computation began would not end it.
      if (!(await settingsWatch.holds(exchangeOf(ctx).revision, since))) scope.refuse('settings-changed');
      const computed = await computeResponse(request, scope, settings);
      isUnchanged = !!cached && !!computed && unpackResponse(computed.body)?.etag === cached.response.etag;
      return computed;
    },
    // An observed entry must expire when a served one would.
    keepIf: settings.observe ? () => Promise.resolve(!isUnchanged) : undefined,
    isDeferred: settings.edge.deferred.enabled,
  });
}

export async function answerMiss(request: CacheableRequest, miss: Miss, parts: MissParts): Promise<Filled> {
  const { ctx } = request;
  const { key, forward, cached } = miss;
  const { settings, statistics, selfCheck } = parts;
  const { observe } = settings;
  const exchange = exchangeOf(ctx);
  const scope = new Scope({ withElements: true });
  if (observe || settings.verify) scope.evidence = new Evidence();
  scope.carry([pathTag(ctx.originalUrl.split('?', 1)[0] ?? '')]);

  const check = async (answer: Comparison['answer']): Promise<void> => {
    const { routeCounts: route } = exchange;
    if (cached?.response.selects && route)
      await selfCheck.compare({ route, key, cached, answer, selects: scope.evidence?.selects ?? [] });
  };

  const beganAt = performance.now();
  const filled = await fill(request, miss, scope, parts).catch(async (error: unknown) => {
    await check(isRefusal(error) ? 'other-status' : 'not-comparable');
    throw error;
  });
  if (filled.joined) return filled;
  if (observe)
    statistics.verification.noteObserved({ wouldHit: cached !== undefined, ms: performance.now() - beganAt });

  const [stored, unstored] = [answerIn(filled.stored), answerIn(filled.unstored)];
  if (stored) {
    statistics.noteFlags(stored.fragment.tags.map(undeferred).filter(isFlag));
    reportMiss(ctx, forward, true);
  } else if (scope.refusal && ctx.status === 200) {
    reportBypass(ctx, scope.refusal);
  }
  if (!observe) {
    exchange.cached = stored && { ...stored, isFreshHit: false };
    exchange.unstored = unstored;
    // Spares Koa a second serialization.
    if (stored && !request.appSeesResponse) ctx.body = stored.response.bytes;
  }

  const hasOtherStatus = exchange.computation?.notFound !== undefined || (ctx.status >= 300 && ctx.status < 500);
  await check(hasOtherStatus ? 'other-status' : ((stored ?? unstored)?.response ?? 'not-comparable'));
  if (exchange.computation?.notFound) throw exchange.computation.notFound;
  return filled;
}
