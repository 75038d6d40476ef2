import { LRUCache } from 'lru-cache';

import type { GuardedStore } from '../../core/store/guarded-store';
import { type Position, samePosition } from '../../core/store/store';
import { digest } from '../../core/support/digest';
import { sizeOfTags } from '../../core/support/sizes';
import type { Validity } from '../../http/cache/remembered';
import type { WarmingRequest } from './warming-request';

const MAX_BYTES = 32 * 1024 * 1024;
const REQUEST_OVERHEAD_BYTES = 400;
const MOST_SEEN_ONCE = 50_000;
/** A visit counts half after this long. */
const HALF_LIFE_MS = 3_600_000;
/** A request is forgotten below this score, which two visits decay to in four hours. */
const LEAST_SCORE = 1 / 8;

/**
 * `requests` counts the visits since `scoredAt`. The front lane (which replays hits before Koa) adds to it directly.
 */
interface TrackedRequest extends RequestCount {
  readonly request: WarmingRequest;
  /** `undefined` from when `takeInvalidated` finds the response invalid until the request is served again. */
  validity: Validity | undefined;
  score: number;
  scoredAt: number;
  size: number;
}

function rescore(tracked: TrackedRequest, now: number): void {
  tracked.score = (tracked.score + tracked.requests) / 2 ** (Math.max(0, now - tracked.scoredAt) / HALF_LIFE_MS);
  tracked.requests = 0;
  tracked.scoredAt = now;
}

/** How often a request has been sent. */
export interface RequestCount {
  requests: number;
}

/** The requests that this instance has answered more than once, ranked by how often and how recently. */
export class PopularRequests {
  /** Kept separately, so that one-off URLs cannot evict popular requests. */
  readonly #seenOnce = new LRUCache<string, true>({ max: MOST_SEEN_ONCE, ttl: 4 * HALF_LIFE_MS });
  readonly #tracked = new Map<string, TrackedRequest>();
  #bytes = 0;
  #checkedAt: Position | undefined;

  constructor(
    private readonly store: Pick<GuardedStore, 'position' | 'holds'>,
    private readonly maxRequests: number,
  ) {}

  /** Returns the counter of a request that has been seen before, for the front lane to add its hits to. */
  note(request: WarmingRequest, validity: Validity, isVisit: boolean): RequestCount | undefined {
    const text = JSON.stringify(request);
    const key = digest(text);
    const tracked = this.#tracked.get(key) ?? (isVisit ? this.#admit(key, request) : undefined);
    if (!tracked) return undefined;

    rescore(tracked, Date.now());
    tracked.requests += Number(isVisit);
    tracked.validity = validity;
    const size = REQUEST_OVERHEAD_BYTES + 2 * text.length + sizeOfTags(validity.tags);
    this.#bytes += size - tracked.size;
    tracked.size = size;
    if (this.#bytes > MAX_BYTES) this.#ranked(MAX_BYTES * 0.75);
    if (this.#checkedAt && !samePosition(this.#checkedAt, validity.since)) this.#checkedAt = undefined;
    return tracked;
  }

  /**
   * Returns up to `maxRequests` requests whose responses were invalidated (or, with `expired`, have expired), most
   * popular first. Each is returned only once. Requests past the limit are not warmed: their next visitor gets a miss.
   */
  async takeInvalidated({ expired }: { expired: boolean }): Promise<WarmingRequest[]> {
    const now = await this.store.position();
    if (!now || (!expired && this.#checkedAt && samePosition(now, this.#checkedAt))) return [];
    this.#checkedAt = now;

    const invalidated = await Promise.all(
      this.#ranked(MAX_BYTES).map(async (tracked) => {
        const { validity } = tracked;
        if (!validity) return [];
        if (!(expired && validity.expiresAt <= Date.now()) && (await this.store.holds(validity.since, validity.tags))) {
          validity.since = now;
          return [];
        }
        if (tracked.validity === validity) tracked.validity = undefined;
        return [tracked.request];
      }),
    );
    return invalidated.flat().slice(0, this.maxRequests);
  }

  /** Starts tracking a request at its second visit. */
  #admit(key: string, request: WarmingRequest): TrackedRequest | undefined {
    if (!this.#seenOnce.has(key)) {
      this.#seenOnce.set(key, true);
      return undefined;
    }
    this.#seenOnce.delete(key);
    const tracked = { request, validity: undefined, requests: 0, score: 1, scoredAt: Date.now(), size: 0 };
    this.#tracked.set(key, tracked);
    return tracked;
  }

  /** Most popular first. Also forgets the requests that score below `LEAST_SCORE` or do not fit into `maxBytes`. */
  #ranked(maxBytes: number): TrackedRequest[] {
    const now = Date.now();
    for (const tracked of this.#tracked.values()) rescore(tracked, now);

    const kept: TrackedRequest[] = [];
    this.#bytes = 0;
    for (const [key, tracked] of [...this.#tracked].sort(([, a], [, b]) => b.score - a.score)) {
      if (tracked.score < LEAST_SCORE || this.#bytes + tracked.size > maxBytes) {
        this.#tracked.delete(key);
      } else {
        this.#bytes += tracked.size;
        kept.push(tracked);
      }
    }
    return kept;
  }
}
