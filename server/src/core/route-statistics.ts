import type { BypassReason, InputAdvice, RouteFigures } from '../contracts';

type Kind = RouteFigures['kind'];

/** Clients choose GraphQL operation names, so operations have their own limit and cannot crowd out REST routes. */
const MOST_NAMES: Record<Kind, number> = { rest: 500, graphql: 200 };
const NAME_LENGTH = 100;

/** The counters of one route. The code that serves hits keeps this object, so counting a hit needs no lookup. */
export class RouteCounts {
  readonly hits = { frontLane: 0, shortChain: 0, fullChain: 0 };
  /**
   * The self-check's schedule for this route: the time of the first hit, the time of the last check, and when the
   * oldest response that was hit since that check was computed.
   */
  readonly turn = { firstHitAt: Infinity, checkedAt: 0, oldest: Infinity };
  /** Whether the app's own code helps to produce this route's responses. */
  isCustom = false;
  advice: InputAdvice | undefined;
  #misses = 0;
  #missMs = 0;
  #notFound = 0;
  #bypasses = 0;
  #bypassMs = 0;
  readonly #reasons = new Map<BypassReason, number>();

  constructor(readonly name = '(others)') {}

  /** Counts a miss if `reasons` is empty, and otherwise a bypass. `ms` is how long the response took. */
  countComputed(reasons: readonly BypassReason[], ms: number, isNotFound = false): void {
    if (isNotFound) this.#notFound += 1;
    if (reasons.length === 0) {
      this.#misses += 1;
      this.#missMs += ms;
      return;
    }
    this.#bypasses += 1;
    this.#bypassMs += ms;
    for (const reason of new Set(reasons)) this.#reasons.set(reason, (this.#reasons.get(reason) ?? 0) + 1);
  }

  figures(): Omit<RouteFigures, 'kind' | 'name'> {
    const [misses, bypasses] = [this.#misses, this.#bypasses];
    const hits = this.hits.frontLane + this.hits.shortChain + this.hits.fullChain;
    const reasons = [...this.#reasons].map(([reason, count]) => ({ reason, count })).sort((a, b) => b.count - a.count);
    const spentMs = this.#missMs + this.#bypassMs;
    return {
      hits,
      misses,
      bypasses,
      hitsByPath: { ...this.hits },
      spentMs,
      averageMs: misses + bypasses > 0 ? spentMs / (misses + bypasses) : undefined,
      savedMs: misses > 0 ? (hits * this.#missMs) / misses : 0,
      mainReason: reasons[0]?.reason,
      reasons,
      isOnlyNotFound: this.#notFound > 0 && this.#notFound === hits + misses + bypasses,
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

    // Copied, since a slice would keep the whole query in memory. UTF-16 preserves a surrogate pair that was cut.
    const counts = new RouteCounts(Buffer.from(name, 'utf16le').toString('utf16le'));
    named.set(counts.name, counts);
    return counts;
  }

  /** The routes that spent the most time on misses and bypasses come first. */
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
