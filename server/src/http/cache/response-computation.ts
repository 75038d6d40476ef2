/** Runs a handler under watch, and turns what it did into a response that can be stored. */
import type { Settings } from '../../config';
import type { Computed } from '../../core/computation/miss-handler';
import type { Scope } from '../../core/computation/scope';
import type { Rules } from '../../core/fragments/options';
import { applyRules, type Computation, exchangeOf } from '../exchange';
import { nextTokenChange, UNKNOWN_CREDENTIAL_MS } from '../inputs/credentials';
import { HandlerInputs } from '../inputs/handler-inputs';
import { headerInput, headerOf } from '../inputs/input';
import { type Context, isNotFoundError, type Next } from '../koa';
import { followEdits } from './request-edits';
import { headersOf, takeSnapshot } from './snapshot';
import { packResponse } from './stored-response';

export interface CacheableRequest {
  readonly ctx: Context;
  readonly next: Next;
  /** What was asked for. The caller, the release and what the app's middlewares read are added to it. */
  readonly key: string;
  readonly label: string;
  readonly lifetime: number;
  readonly rules?: Rules;
  readonly ignoredParameters: readonly string[];
  /** Whether the app's own code gets to see the response on its way out. */
  readonly appSeesResponse: boolean;
  /** Whether some of the app's code, safe or not, ran since the router that the short chain cannot run. */
  readonly hasRouteStages: boolean;
  /** Whether no code of the app has a part in computing it. */
  readonly isStock?: boolean;
  /** Whether it has a `status` that Strapi would take for a request for drafts, if the handler passes it on. */
  readonly mayAskForDrafts?: boolean;
  readonly isGraphql?: boolean;
  /** Whether the owner lets a CDN answer without the route's middlewares. */
  readonly isShareable?: boolean;
}

function endWithCredentials({ ctx, key }: CacheableRequest, inputs: HandlerInputs, scope: Scope): void {
  const read = [key, exchangeOf(ctx).upstream?.text, ...inputs.texts].join('\n');
  scope.expireBy(nextTokenChange(read, scope.startedAt));

  // Strapi checks a credential that it knows on every request.
  const authorization = ctx.state.auth?.credentials ? '' : ctx.get('Authorization');
  const isOwnCheck = authorization !== '' && inputs.inputs.some((input) => headerOf(input) === 'authorization');
  if (isOwnCheck && nextTokenChange(authorization, scope.startedAt) === Infinity)
    scope.expireBy(scope.startedAt + UNKNOWN_CREDENTIAL_MS);
}

/**
 * Returns `undefined` if the response must not be kept anywhere. The scope then has the reason.
 * An error that says 404 is left in the computation, for the caller to throw.
 */
export async function computeResponse(
  request: CacheableRequest,
  scope: Scope,
  { observe, responses: { vary, staleWhileRevalidate } }: Pick<Settings, 'observe' | 'responses'>,
): Promise<Computed | undefined> {
  const { ctx, rules, ignoredParameters, appSeesResponse, isGraphql = false } = request;
  const { route } = ctx.state;
  const before = headersOf(ctx.res);
  const editsSoFar = appSeesResponse ? followEdits(ctx, ignoredParameters) : () => ({});
  const inputs = new HandlerInputs(ctx, scope);
  const computation: Computation = { scope, inputs, lifetime: request.lifetime };
  if (rules) applyRules(computation, rules);
  exchangeOf(ctx).computation = computation;

  inputs.watch(ignoredParameters, before, { hidesIgnored: !observe });
  for (const name of vary) inputs.read(headerInput(name));
  // Apollo copies every header, so its plugin starts the recording when the resolvers start.
  if (!isGraphql) inputs.resume();
  try {
    await request.next();
  } catch (error) {
    if (!isNotFoundError(error)) throw error;
    computation.notFound = error;
  } finally {
    inputs.stop();
  }

  // A handler that passes the request on has not answered it, and the next route has guards of its own.
  if (ctx.state.route !== route) scope.refuse('other-route');
  if (request.mayAskForDrafts && scope.readsDrafts) scope.refuse('draft');
  const edits = editsSoFar();
  if (!edits || (appSeesResponse && inputs.leftChanges())) scope.refuse('sets-state');
  if (!edits || scope.refusal) return undefined;

  endWithCredentials(request, inputs, scope);
  const freshUntil = scope.startedAt + computation.lifetime;
  const isNotFound = computation.notFound !== undefined || ctx.status === 404;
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
  if (typeof snapshot === 'string') return void scope.refuse(snapshot);

  // A response that goes by flags alone is meant to outlive changes to its rows.
  const selects = scope.withElements && !scope.evidence?.mayDiffer ? scope.evidence?.selects : undefined;
  return {
    body: packResponse({ ...snapshot, computedAt: scope.startedAt, selects }),
    expiresAt: freshUntil + staleWhileRevalidate,
    refusal: isNotFound ? 'status' : undefined,
  };
}
