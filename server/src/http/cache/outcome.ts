/** What became of a request at the cache. The outcome is reported in response headers, and passed to finish.ts. */
import { type BypassReason, PLUGIN_ID } from '../../contracts';
import type { RouteCounts } from '../../core/route-statistics';
import { createSlot } from '../../core/support/slot';
import type { Context } from '../../host/koa';
import type { RouteFacts } from './admission';
import type { LazyBody } from './lazy-body';
import type { Answer } from './stored-response';

export interface Hit {
  readonly kind: 'hit';
  readonly route: RouteFacts;
  readonly key: string;
  readonly answer: Answer;
  /** Absent for a fresh response that was already stored when the request came. */
  readonly detail?: 'stale' | 'stale-if-error' | 'collapsed';
  readonly lazyBody?: LazyBody;
  /** The values of the handler's inputs in this request. Absent on the short chain, which has compared them itself. */
  readonly texts?: readonly (string | undefined)[];
}

/**
 * Why the handler runs (nothing is stored, the caller sent `no-cache`, a self-check, observe mode) → the `fwd` value
 * and the suffix for `Cache-Status`.
 */
const FORWARDS = {
  'uri-miss': ['uri-miss', ''],
  request: ['request', ''],
  verify: ['stale', '; detail=verify'],
  'would-hit': ['bypass', '; detail=would-hit'],
} as const;

export type Forward = keyof typeof FORWARDS;

/** The handler has answered, or is about to. */
export interface Computed {
  readonly kind: 'computed';
  readonly counts: RouteCounts;
  /** Set for a bypass, and absent for a miss. */
  readonly reason?: BypassReason;
  /** All known reasons to bypass, where there may be more than `reason`. */
  readonly reasons?: readonly BypassReason[];
  readonly forward?: Forward;
  /** By `performance.now()`. */
  readonly beganAt: number;
  readonly isStored?: boolean;
  /** Set if all of the response's dependencies are known and callers may be given it, whether it was stored or not. */
  readonly known?: { readonly route: RouteFacts; readonly answer: Answer };
}

export type Outcome = Hit | Computed;

const outcomes = createSlot<Context, Outcome>();

export const outcomeOf = (ctx: Context): Outcome | undefined => outcomes.get(ctx);

/** Hands the outcome to the steps on the way out, and leaves the headers as they are. */
export function note<Noted extends Outcome>(ctx: Context, outcome: Noted): Noted {
  outcomes.set(ctx, outcome);
  return outcome;
}

/** RFC 9211 shows staleness as a negative `ttl`, and allows `collapsed` only with `fwd`, which rules out `hit`. */
function parametersOf(outcome: Outcome): string {
  if (outcome.kind === 'computed') {
    const { reason, forward = 'uri-miss', isStored } = outcome;
    if (reason) return `fwd=bypass; detail=${reason}`;
    return `fwd=${FORWARDS[forward][0]}${isStored && forward !== 'would-hit' ? '; stored' : ''}${FORWARDS[forward][1]}`;
  }
  if (outcome.detail === 'collapsed') return 'fwd=uri-miss; collapsed; detail=collapsed';
  if (!outcome.detail) return 'hit';
  const freshFor = (outcome.answer.response.freshUntil ?? 0) - Date.now();
  return `hit; detail=${outcome.detail}; ttl=${Math.min(-1, Math.floor(freshFor / 1000))}`;
}

/**
 * Sets `X-Cache`, and this plugin's member of `Cache-Status` (RFC 9211). A miss is reported before its handler runs,
 * since the handler may send the headers or throw, and once more afterwards.
 */
export function report<Reported extends Outcome>(ctx: Context, outcome: Reported): Reported {
  const { res } = ctx;
  note(ctx, outcome);
  if (res.headersSent) return outcome;

  const own = `${PLUGIN_ID}; ${parametersOf(outcome)}`;
  const earlier = res.getHeader('Cache-Status');
  const isOthers = (member: string): boolean => member !== '' && !member.startsWith(`${PLUGIN_ID};`);
  res.setHeader('X-Cache', outcome.kind === 'hit' ? 'HIT' : outcome.reason ? 'BYPASS' : 'MISS');
  res.setHeader(
    'Cache-Status',
    earlier === undefined ? own : [...String(earlier).split(', ').filter(isOthers), own].join(', '),
  );
  return outcome;
}
