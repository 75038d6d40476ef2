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
/** What two visits are worth after four hours. */
const LEAST_SCORE = 1 / 8;

/** `requests` holds the visits since `scoredAt`, which the front lane adds to. */
interface Entry extends RequestCount {
  readonly request: WarmingRequest;
  /** `undefined` once `takeEnded` has found it ended, until it is served again. */
  validity: Validity | undefined;
  score: number;
  scoredAt: number;
  size: number;
}

function rescore(entry: Entry, now: number): void {
  entry.score = (entry.score + entry.requests) / 2 ** (Math.max(0, now - entry.scoredAt) / HALF_LIFE_MS);
  entry.requests = 0;
  entry.scoredAt = now;
}

/** The requests that this instance has answered more than once, ranked by how often and how lately. */
/** How often a request has been sent. */
export interface RequestCount {
  requests: number;
}

export class PopularRequests {
  /** Apart from the others, so that no number of one-off URLs can push those out. */
  readonly #seenOnce = new LRUCache<string, true>({ max: MOST_SEEN_ONCE, ttl: 4 * HALF_LIFE_MS });
  readonly #entries = new Map<string, Entry>();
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
    const entry = this.#entries.get(key) ?? (isVisit ? this.#admit(key, request) : undefined);
    if (!entry) return undefined;

    rescore(entry, Date.now());
    entry.requests += Number(isVisit);
    entry.validity = validity;
    const size = REQUEST_OVERHEAD_BYTES + 2 * text.length + sizeOfTags(validity.tags);
    this.#bytes += size - entry.size;
    entry.size = size;
    if (this.#bytes > MAX_BYTES) this.#ranked(MAX_BYTES * 0.75);
    if (this.#checkedAt && !samePosition(this.#checkedAt, validity.since)) this.#checkedAt = undefined;
    return entry;
  }

  /**
   * The most popular of the requests whose answers have been invalidated, or with `expired` have run out, in that
   * order and each once. Those beyond the budget are left to their next visitor.
   */
  async takeInvalidated({ expired }: { expired: boolean }): Promise<WarmingRequest[]> {
    const now = await this.store.position();
    if (!now || (!expired && this.#checkedAt && samePosition(now, this.#checkedAt))) return [];
    this.#checkedAt = now;

    const ended = await Promise.all(
      this.#ranked(MAX_BYTES).map(async (entry) => {
        const { validity } = entry;
        if (!validity) return [];
        if (!(expired && validity.expiresAt <= Date.now()) && (await this.store.holds(validity.since, validity.tags))) {
          validity.since = now;
          return [];
        }
        if (entry.validity === validity) entry.validity = undefined;
        return [entry.request];
      }),
    );
    return ended.flat().slice(0, this.maxRequests);
  }

  /** Makes an entry at the second visit. */
  #admit(key: string, request: WarmingRequest): Entry | undefined {
    if (!this.#seenOnce.has(key)) {
      this.#seenOnce.set(key, true);
      return undefined;
    }
    this.#seenOnce.delete(key);
    const entry = { request, validity: undefined, requests: 0, score: 1, scoredAt: Date.now(), size: 0 };
    this.#entries.set(key, entry);
    return entry;
  }

  /** Most popular first. It forgets those that have faded, and those that do not fit `maxBytes`. */
  #ranked(maxBytes: number): Entry[] {
    const now = Date.now();
    for (const entry of this.#entries.values()) rescore(entry, now);

    const kept: Entry[] = [];
    this.#bytes = 0;
    for (const [key, entry] of [...this.#entries].sort(([, a], [, b]) => b.score - a.score)) {
      if (entry.score < LEAST_SCORE || this.#bytes + entry.size > maxBytes) {
        this.#entries.delete(key);
      } else {
        this.#bytes += entry.size;
        kept.push(entry);
      }
    }
    return kept;
  }
}
