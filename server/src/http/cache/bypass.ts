/**
 * Runs the handler for a request that bypasses the cache, and notes any further reasons why its response could not be
 * stored.
 */
import type { BypassReason } from '../../contracts';
import type { Suggestions } from '../../core/suggestions';
import type { Context, Next } from '../../host/koa';
import { readLogOf } from '../request/read-logs';
import { watchOf } from '../request/watch';
import type { Bypass, Off } from './admission';
import { type Computed, note, report } from './outcome';
import { faultsOf, headersOf } from './snapshot';

const writesOf = (ctx: Context): number => readLogOf(ctx)?.writes ?? 0;

export async function bypass(
  ctx: Context,
  next: Next,
  admission: Bypass | Off,
  suggestions: Suggestions,
): Promise<Computed | undefined> {
  const { wish, isGraphql = false } = admission;
  if (admission.kind === 'off' && !wish) return void (await next());

  const beganAt = performance.now();
  const outcome =
    admission.kind === 'bypass'
      ? report<Computed>(ctx, { kind: 'computed', counts: admission.counts, reason: admission.reasons[0], beganAt })
      : undefined;
  const [headers, writes] = [headersOf(ctx.res), writesOf(ctx)];
  await next();

  const faults: BypassReason[] = faultsOf(ctx, headers, isGraphql);
  const refusal = watchOf(ctx)?.refusal;
  // The middlewares of a route that is not cached are not watched, and would be if it were.
  if (refusal && refusal !== 'unwatched-code') faults.push(refusal);
  if (readLogOf(ctx)?.hasUnclassifiedRead) faults.push('unclassified-read');
  if (writesOf(ctx) > writes) faults.push('writes');
  if (isGraphql && typeof ctx.body === 'string' && ctx.body.startsWith('{"errors"')) faults.push('errors');
  if (wish && faults.length === 0 && ctx.status === 200) suggestions.note(wish, performance.now() - beganAt);
  if (!outcome || admission.kind === 'off') return undefined;
  return note(ctx, { ...outcome, reasons: [...admission.reasons, ...faults] });
}
