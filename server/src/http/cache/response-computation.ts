/**
 * Runs a handler while recording what it reads, and turns its result into a response that can be stored. If the handler
 * leaves anything on the request that a hit cannot repeat, and app middlewares could see that, the response is not
 * stored.
 */
import type { Settings } from '../../config';
import type { Computed } from '../../core/computation/miss-handler';
import type { Scope } from '../../core/computation/scope';
import type { Rules } from '../../core/fragments/options';
import { createSlot } from '../../core/support/slot';
import { type Context, isNotFoundError, type Next } from '../../host/koa';
import { headerInput, headerOf } from '../../host/request/input';
import { nextTokenChange, UNKNOWN_CREDENTIAL_MS } from '../request/credentials';
import { HandlerInputs } from '../request/handler-inputs';
import type { Reading } from '../request/middleware-reads';
import { isListed } from '../request/query';
import { type Watch, watchOf } from '../request/watch';
import type { Cacheable } from './admission';
import { followEdits } from './request-edits';
import { faultsOf, headersOf, takeSnapshot } from './snapshot';
import { packResponse } from './stored-response';

/** A request that may be answered from the cache. */
export interface Asking {
  readonly ctx: Context;
  /** Runs the handler. */
  readonly next: Next;
  readonly admitted: Cacheable;
  readonly watch: Watch;
}

export interface HandlerResult {
  /** Absent if the response must not be kept anywhere. The scope then has the reason. */
  readonly computed?: Computed;
  /** The error that the handler threw, if that error means a 404. */
  readonly notFound?: Error;
  readonly readings: readonly Reading[];
}

/** A handler that is running, for `cache.response` and for Apollo's plugin. */
interface Computation {
  readonly scope: Scope;
  readonly inputs: HandlerInputs;
  lifetime: number;
}

const computations = createSlot<Context, Computation>();

export const computationOf = (ctx: Context): Computation | undefined => computations.get(ctx);

/** Applies `cache.response(rules)` or a route's rules. Before the handler has started, only `false` has an effect. */
export function setResponseRules(ctx: Context, rules: Rules | false): void {
  const computation = computations.get(ctx);
  if (!rules) return (computation?.scope ?? watchOf(ctx))?.refuse('handler');
  if (!computation) return;
  const { scope } = computation;
  scope.flag(rules.flags);
  scope.withElements = rules.withElements ?? scope.withElements;
  scope.expireBy(rules.until ?? Infinity);
  computation.lifetime = rules.lifetime ?? computation.lifetime;
}

function expireWithCredentials({ ctx, admitted, watch }: Asking, inputs: HandlerInputs, scope: Scope): void {
  const read = [admitted.key, watch.reads?.text, ...inputs.readings.map(({ text }) => text)].join('\n');
  scope.expireBy(nextTokenChange(read, scope.startedAt));

  // A credential that Strapi accepted is checked on every request, so only other credentials limit the lifetime.
  const authorization = ctx.state.auth?.credentials ? '' : ctx.get('Authorization');
  const isOwnCheck = authorization !== '' && inputs.inputs.some((input) => headerOf(input) === 'authorization');
  if (isOwnCheck && nextTokenChange(authorization, scope.startedAt) === Infinity)
    scope.expireBy(scope.startedAt + UNKNOWN_CREDENTIAL_MS);
}

async function runHandler({ next, admitted }: Asking, inputs: HandlerInputs): Promise<Error | undefined> {
  // Apollo copies every header, so its plugin starts the recording when the resolvers start.
  if (!admitted.route.isGraphql) inputs.resume();
  try {
    await next();
    return undefined;
  } catch (error) {
    if (isNotFoundError(error)) return error;
    throw error;
  } finally {
    inputs.stop();
  }
}

export async function computeResponse(asking: Asking, scope: Scope, settings: Settings): Promise<HandlerResult> {
  const { ctx, admitted } = asking;
  const { ignoredParameters, appSeesResponse, isGraphql } = admitted.route;
  const { vary, staleWhileRevalidate, staleIfError, ignoreState } = settings.responses;
  const { route } = ctx.state;
  const before = headersOf(ctx.res);
  const editsSoFar = appSeesResponse ? followEdits(ctx, ignoredParameters) : () => ({});
  const inputs = new HandlerInputs(ctx, scope, {
    presets: before,
    ignoredState: ignoreState,
    isIgnored: ignoredParameters.length > 0 ? (name) => isListed(name, ignoredParameters) : undefined,
    // Strapi's own controller lists the query's parameters, but does nothing with unknown ones.
    hidesIgnored: admitted.isStock,
  });
  const computation: Computation = { scope, inputs, lifetime: admitted.lifetime };
  computations.set(ctx, computation);
  if (admitted.rules) setResponseRules(ctx, admitted.rules);
  for (const name of vary) inputs.read(headerInput(name));

  const notFound = await runHandler(asking, inputs);
  // A handler that passes the request on has not answered it, and the next route has guards of its own.
  if (ctx.state.route !== route) scope.refuse('other-route');
  if (admitted.mayAskForDrafts && scope.readsDrafts) scope.refuse('draft');
  const edits = editsSoFar();
  if (!edits || (appSeesResponse && inputs.leftChanges())) scope.refuse('sets-state');
  if (scope.refusal) for (const reason of faultsOf(ctx, before, isGraphql)) scope.refuse(reason);
  if (!edits || scope.refusal) return { notFound, readings: inputs.readings };

  expireWithCredentials(asking, inputs, scope);
  const freshUntil = scope.startedAt + computation.lifetime;
  const isNotFound = notFound !== undefined || ctx.status === 404;
  const snapshot = takeSnapshot({
    isNotFound,
    ctx,
    before,
    inputs,
    edits,
    freshUntil,
    appSeesResponse,
    ignoresCacheControl: isGraphql,
  });
  const { readings } = inputs;
  if (typeof snapshot === 'string') {
    scope.refuse(snapshot);
    return { notFound, readings };
  }

  // Without `selects` the self-check skips the response. One that only flags invalidate is meant to outlive row
  // changes.
  const selects = scope.withElements && !scope.evidence?.mayDiffer ? scope.evidence?.selects : undefined;
  const body = packResponse({ ...snapshot, computedAt: scope.startedAt, selects });
  const refusal = isNotFound ? 'status' : undefined;
  const expiresAt = freshUntil + staleWhileRevalidate + staleIfError;
  return { computed: { body, expiresAt, refusal }, notFound, readings };
}
