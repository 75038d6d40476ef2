import type { BypassReason, CacheOutcome, Counts } from '../contracts';
import { RouteStatistics } from './route-statistics';
import { kindOf } from './tags/flags';
import { Verification } from './verification';

const MINUTE_MS = 60_000;
const MINUTES_KEPT = 60;
const FLAGS_KEPT = 10_000;

const zero = (): Counts => ({ hits: 0, misses: 0, bypasses: 0 });

/** What this process has served since it started. Counting a hit is two additions. */
export class Statistics {
  readonly startedAt = Date.now();
  readonly totals = { fragments: zero(), responses: zero() };
  readonly reasons = new Map<BypassReason, number>();
  readonly invalidations = { some: 0, all: 0 };
  /** Hits that were served while the database could not be reached. */
  staleIfError = 0;
  readonly routes = new RouteStatistics();
  readonly verification = new Verification();
  readonly #minutes = new Map<number, Counts>();
  readonly #flags = new Set<string>();
  #current = { minute: -1, counts: zero() };

  count(kind: 'fragments' | 'responses', outcome: CacheOutcome, now = Date.now()): void {
    const minute = Math.floor(now / MINUTE_MS);
    if (minute !== this.#current.minute) this.#turnTo(minute);

    const field = outcome === 'hit' ? 'hits' : outcome === 'miss' ? 'misses' : 'bypasses';
    this.totals[kind][field] += 1;
    this.#current.counts[field] += 1;
    if (outcome !== 'hit' && outcome !== 'miss') this.reasons.set(outcome, (this.reasons.get(outcome) ?? 0) + 1);
  }

  lastHour(): (Counts & { at: number })[] {
    const first = Math.floor(Date.now() / MINUTE_MS) - MINUTES_KEPT + 1;
    return Array.from({ length: MINUTES_KEPT }, (_, index) => ({
      at: (first + index) * MINUTE_MS,
      ...(this.#minutes.get(first + index) ?? zero()),
    }));
  }

  noteFlags(flags: readonly string[]): void {
    for (const flag of flags) if (this.#flags.size < FLAGS_KEPT && !kindOf(flag)) this.#flags.add(flag);
  }

  /** The flags that fragments have carried since the start, except dynamic flags such as `entry:5`. */
  get usedFlags(): ReadonlySet<string> {
    return this.#flags;
  }

  /** Whether no fragment has carried the flag. False if unknown: for dynamic flags, and past `FLAGS_KEPT` flags. */
  isUnused(flag: string): boolean {
    return this.#flags.size < FLAGS_KEPT && !kindOf(flag) && !this.#flags.has(flag);
  }

  #turnTo(minute: number): void {
    this.#current = { minute, counts: this.#minutes.get(minute) ?? zero() };
    this.#minutes.set(minute, this.#current.counts);
    for (const old of this.#minutes.keys()) if (old <= minute - MINUTES_KEPT) this.#minutes.delete(old);
  }
}
