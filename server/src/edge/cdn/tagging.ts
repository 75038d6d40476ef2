/** Hands responses to CDNs and front ends: sets their headers, and notes those that will need a purge without a write. */
import type { GuardedStore } from '../../core/store/guarded-store';
import type { Context } from '../../host/koa';
import type { Sending } from '../../http/finish';
import type { EdgeResponse } from '../public-response';
import type { CdnHeaders } from './cdn-headers';
import type { ComingDue } from './coming-due';
import { type InTransit, REPLAY_MS } from './in-transit';

interface Parts {
  readonly headers: CdnHeaders;
  readonly inTransit: InTransit;
  readonly comingDue: ComingDue;
  readonly store: Pick<GuardedStore, 'holds'>;
}

/** A CDN or front end may keep any tagged response, public or not, so `InTransit` rechecks each after delivery. */
export async function tagResponse(
  ctx: Context,
  { answer, state, route }: Sending,
  response: EdgeResponse,
  { headers, inTransit, comingDue, store }: Parts,
): Promise<void> {
  if (inTransit.isFull) return headers.forbid(ctx);
  headers.tag(ctx, response);
  inTransit.watch(answer.response, { ...response }, ctx.res);

  // A miss may have been computed across an invalidation, whose purge has already gone out.
  if (state !== 'fresh-hit' && !(await store.holds(response.since, response.tags))) return headers.forbid(ctx);
  headers.allowFrontEnds(ctx, response);
  // An expiry before `freshUntil` means that content changes at that time. A duration that runs out changes nothing.
  if (response.expiresAt < (answer.response.freshUntil ?? Infinity)) comingDue.watch(response);
  if (response.isPublic) headers.share(ctx, response, REPLAY_MS, route.isGraphql);
}
