import type { BypassReason, CacheOutcome, InputAdvice, RouteFigures } from '../contracts';

type Kind = RouteFigures['kind'];

/** Callers choose the names of operations, so those have room of their own and cannot crowd out routes. */
const MOST_NAMES: Record<Kind, number> = { rest: 500, graphql: 200 };
const NAME_LENGTH = 100;

/** The figures of one route. Whatever answers a hit holds this object, so counting is one addition. */
export class RouteCounts {
  readonly hits = { frontLane: 0, shortChain: 0, fullChain: 0 };
  /** For the self-check: when it last ran, and when the oldest entry was computed that has been hit since. */
  readonly turn = { checkedAt: 0, oldest: Infinity };
  advice: InputAdvice | undefined;
  #misses = 0;
  #missMs = 0;
  #bypasses = 0;
  #bypassMs = 0;
  readonly #reasons = new Map<BypassReason, number>();

  constructor(readonly name = '(others)') {}

  /** `ms` is how long the answer took. */
  countComputed(outcome: Exclude<CacheOutcome, 'hit'>, ms: number): void {
    if (outcome === 'miss') {
      this.#misses += 1;
      this.#missMs += ms;
      return;
    }
    this.#bypasses += 1;
    this.#bypassMs += ms;
    this.#reasons.set(outcome, (this.#reasons.get(outcome) ?? 0) + 1);
  }

  figures(): Omit<RouteFigures, 'kind' | 'name'> {
    const [misses, bypasses] = [this.#misses, this.#bypasses];
    const hits = this.hits.frontLane + this.hits.shortChain + this.hits.fullChain;
    const [mainReason] = [...this.#reasons].sort(([, a], [, b]) => b - a);
    const spentMs = this.#missMs + this.#bypassMs;
    return {
      hits,
      misses,
      bypasses,
      hitsByPath: { ...this.hits },
      spentMs,
      averageMs: misses + bypasses > 0 ? spentMs / (misses + bypasses) : undefined,
      savedMs: misses > 0 ? (hits * this.#missMs) / misses : 0,
      mainReason: mainReason?.[0],
      advice: this.advice,
    };
  }
}

/** Counts by route and by GraphQL operation. Past the limit, further names share one row. */
export class RouteStatistics {
  readonly #named: Record<Kind, Map<string, RouteCounts>> = { rest: new Map(), graphql: new Map() };
  readonly #others: Record<Kind, RouteCounts> = { rest: new RouteCounts(), graphql: new RouteCounts() };

  of(kind: Kind, fullName: string): RouteCounts {
    const named = this.#named[kind];
    const name = fullName.slice(0, NAME_LENGTH);
    const known = named.get(name);
    if (known) return known;
    if (named.size >= MOST_NAMES[kind]) return this.#others[kind];

    // A copy, since a slice would keep the whole of a query alive. UTF-16 keeps a cut character as it is.
    const counts = new RouteCounts(Buffer.from(name, 'utf16le').toString('utf16le'));
    named.set(counts.name, counts);
    return counts;
  }

  /** Those that took the most time come first. */
  list(): RouteFigures[] {
    return (['rest', 'graphql'] as const)
      .flatMap((kind): RouteFigures[] => [
        ...[...this.#named[kind]].map(([name, counts]) => ({ kind, name, ...counts.figures() })),
        { kind, ...this.#others[kind].figures() },
      ])
      .filter(({ hits, misses, bypasses }) => hits + misses + bypasses > 0)
      .sort((a, b) => b.spentMs - a.spentMs);
  }
}
