import { type BypassReason, PLUGIN_ID } from '../../contracts';
import { exchangeOf } from '../exchange';
import type { Context, Next } from '../koa';

/** Appends to `Cache-Status` (RFC 9211), replacing what this plugin said earlier in the request. */
function report(ctx: Context, result: 'HIT' | 'MISS' | 'BYPASS', parameters: string): void {
  const { response, res } = ctx;
  const earlier = res.getHeader('Cache-Status');
  const isOthers = (member: string): boolean => member !== '' && !member.startsWith(`${PLUGIN_ID};`);
  const others = earlier === undefined ? [] : String(earlier).split(', ').filter(isOthers);
  response.set('X-Cache', result);
  response.set('Cache-Status', [...others, `${PLUGIN_ID}; ${parameters}`].join(', '));
}

/** The RFC shows staleness as a negative `ttl`, and has `collapsed` go with `fwd`, which rules out `hit`. */
function parametersOfHit(ctx: Context, detail: 'stale' | 'collapsed'): string {
  if (detail === 'collapsed') return 'fwd=uri-miss; collapsed; detail=collapsed';
  const freshFor = (exchangeOf(ctx).cached?.response.freshUntil ?? 0) - Date.now();
  return `hit; detail=stale; ttl=${Math.min(-1, Math.floor(freshFor / 1000))}`;
}

export function reportHit(ctx: Context, detail?: 'stale' | 'collapsed'): void {
  exchangeOf(ctx).outcome = 'hit';
  report(ctx, 'HIT', detail ? parametersOfHit(ctx, detail) : 'hit');
}

function noteForwarded(ctx: Context, outcome: 'miss' | BypassReason): void {
  const exchange = exchangeOf(ctx);
  exchange.outcome = outcome;
  exchange.forwardedAt ??= performance.now();
}

/** Why the handler runs: there is no entry, the caller asked for a new answer, or a hit is being checked or observed. */
const FORWARDS = {
  'uri-miss': ['uri-miss', ''],
  request: ['request', ''],
  verify: ['stale', '; detail=verify'],
  'would-hit': ['bypass', '; detail=would-hit'],
} as const;

export type Forward = keyof typeof FORWARDS;

export function reportMiss(ctx: Context, forward: Forward, stored: boolean): void {
  const [reason, detail] = FORWARDS[forward];
  noteForwarded(ctx, 'miss');
  report(ctx, 'MISS', `fwd=${reason}${stored && forward !== 'would-hit' ? '; stored' : ''}${detail}`);
}

export function reportBypass(ctx: Context, reason: BypassReason): void {
  noteForwarded(ctx, reason);
  report(ctx, 'BYPASS', `fwd=bypass; detail=${reason}`);
}

/** Reports the reason, and lets the handler answer. */
export async function bypass(ctx: Context, next: Next, reason: BypassReason): Promise<void> {
  reportBypass(ctx, reason);
  await next();
}
