/** Runs the handler for a miss, or for a hit that the self-check recomputes, and stores the response. */
import type { Settings } from '../../config';
import { Evidence } from '../../core/computation/evidence';
import type { MissHandler } from '../../core/computation/miss-handler';
import type { MiddlewareRole } from '../../core/computation/overlaps';
import { Scope } from '../../core/computation/scope';
import type { Statistics } from '../../core/statistics';
import type { Position } from '../../core/store/store';
import { isFlag, pathTag, undeferred } from '../../core/tags/tags';
import { isRefusal } from '../../host/koa';
import type { SettingsWatch } from '../arrival';
import type { Watch } from '../request/watch';
import type { Comparison, SelfCheck } from '../self-check';
import { dropApolloNoStore } from './hit';
import { type Computed, type Forward, report } from './outcome';
import { type Asking, computeResponse, type HandlerResult } from './response-computation';
import { type Answer, answerIn, unpackResponse } from './stored-response';
import type { VaryingInputs } from './varying-inputs';

export interface MissParts {
  readonly settings: Settings;
  readonly settingsWatch: SettingsWatch;
  readonly missHandler: MissHandler;
  readonly statistics: Statistics;
  readonly selfCheck: SelfCheck;
  readonly varyingInputs: VaryingInputs;
}

export interface Miss {
  readonly key: string;
  readonly forward?: Forward;
  /** The store's position when the request looked for the key. */
  readonly since?: Position;
  /** Whether the request must run the handler itself, and not join another request's computation. */
  readonly isAlone?: boolean;
  /** What a hit would have answered, to compare with. */
  readonly cached?: Answer;
}

/**
 * The request has waited for another request's computation. `answer` is absent if that response could not be stored.
 */
export interface Joined {
  readonly kind: 'joined';
  readonly answer: Answer | undefined;
}

function middlewareRoleOf({ reads }: Watch): MiddlewareRole {
  if (reads?.readings.length) return 'identifies';
  return reads?.hasReadAddressAlone ? 'limits' : 'unknown';
}

async function fill(asking: Asking, { key, since, cached, isAlone }: Miss, scope: Scope, parts: MissParts) {
  const { ctx, admitted, watch } = asking;
  const { label, route, isStock = false } = admitted;
  const { missHandler, settings, settingsWatch } = parts;
  let result: HandlerResult | undefined;
  const isUnchanged = (): boolean =>
    !!cached && !!result?.computed && unpackResponse(result.computed.body)?.etag === cached.response.etag;

  const filled = await missHandler.fill({
    key,
    label,
    scope,
    since,
    mayJoin: !isAlone && !settings.observe,
    response: {
      // All of GraphQL is one route, and a late write by one operation says nothing of the others.
      route: route.isGraphql ? label : (ctx.state.route?.path ?? ctx.path),
      isStock,
      middlewareRole: () => middlewareRoleOf(watch),
    },
    compute: async () => {
      // A settings change stamped before this computation began would never invalidate its response.
      if (!(await settingsWatch.wasCurrentAt(watch.revision, since))) scope.refuse('settings-changed');
      result = await computeResponse(asking, scope, settings);
      return result.computed;
    },
    // In observe mode an unchanged response is not stored again, so that it expires when a served response would.
    keepIf: settings.observe ? () => Promise.resolve(!isUnchanged()) : undefined,
    isDeferred: settings.edge.deferred.enabled,
  });
  return { filled, ...result };
}

export async function answerMiss(asking: Asking, miss: Miss, parts: MissParts): Promise<Computed | Joined> {
  const { ctx, admitted } = asking;
  const { route } = admitted;
  const { key, forward, cached } = miss;
  const { settings, statistics, selfCheck } = parts;
  const { observe } = settings;
  const scope = new Scope({ withElements: true });
  if (observe || settings.verify) scope.evidence = new Evidence();
  scope.carry([pathTag(ctx.originalUrl.split('?', 1)[0] ?? '')]);

  const check = async (answer: Comparison['answer']): Promise<void> => {
    if (cached?.response.selects)
      await selfCheck.compare({ route: route.counts, key, cached, answer, selects: scope.evidence?.selects ?? [] });
  };

  const begun = report(ctx, { kind: 'computed', counts: route.counts, forward, beganAt: performance.now() });
  const {
    filled,
    notFound,
    readings = [],
  } = await fill(asking, miss, scope, parts).catch(async (error: unknown) => {
    await check(isRefusal(error) ? 'other-status' : 'not-comparable');
    throw error;
  });
  if (filled.joined) return { kind: 'joined', answer: answerIn(filled.joined.fragment) };
  if (observe)
    statistics.verification.noteObserved({ wouldHit: cached !== undefined, ms: performance.now() - begun.beganAt });
  if (scope.refusal === 'reads-state') parts.varyingInputs.noteIncomparable(ctx, route.counts, readings);

  const answer = answerIn(filled.stored ?? filled.unstored);
  const isStored = filled.stored !== undefined;
  const known = answer && !observe ? { route, answer } : undefined;
  const reason = !isStored && ctx.status === 200 ? scope.refusal : undefined;
  const outcome = report(ctx, { ...begun, reason, reasons: reason && scope.refusals, isStored, known });
  if (answer && isStored) statistics.noteFlags(answer.fragment.tags.map(undeferred).filter(isFlag));
  // Spares Koa a second serialization.
  if (known && isStored && !route.appSeesResponse) ctx.body = known.answer.response.bytes;

  const hasOtherStatus = notFound !== undefined || (ctx.status >= 300 && ctx.status < 500);
  await check(hasOtherStatus ? 'other-status' : (answer?.response ?? 'not-comparable'));
  if (notFound) throw notFound;
  if (known) dropApolloNoStore(ctx, route);
  return outcome;
}
