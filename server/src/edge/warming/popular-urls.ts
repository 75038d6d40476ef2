import { LRUCache } from 'lru-cache';

import type { GuardedStore } from '../../core/store/guarded-store';
import { type Position, samePosition } from '../../core/store/store';
import { sizeOfTags } from '../../core/support/sizes';
import type { RequestCount } from '../../http/exchange';
import type { EdgeResponse } from '../public-response';

const MAX_BYTES = 32 * 1024 * 1024;

interface Entry extends RequestCount {
  /** `undefined` once `takeEnded` has returned its URL, until it is served again. */
  response: EdgeResponse | undefined;
}

/** The public URLs that this instance has served, with how often. It holds nothing of any caller. */
export class PopularUrls {
  readonly #entries = new LRUCache<string, Entry>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ response }, url) => 300 + 2 * url.length + sizeOfTags(response?.tags ?? []),
  });
  #checkedAt: Position | undefined;

  constructor(private readonly store: GuardedStore) {}

  /** Returns the URL's counter, for the front lane to add its hits to. A warming request does not count. */
  note(response: EdgeResponse, counts: boolean): RequestCount {
    const known = this.#entries.get(response.url);
    const entry = known ?? { requests: 0, response };
    entry.response = response;
    entry.requests += Number(counts);
    // Setting the same object again would not measure it anew.
    this.#entries.delete(response.url);
    this.#entries.set(response.url, entry);
    if (this.#checkedAt && !samePosition(this.#checkedAt, response.since)) this.#checkedAt = undefined;
    return entry;
  }

  /** The URLs whose responses have been invalidated, or with `expired` have run out. Most requested first, each once. */
  async takeEnded({ expired }: { expired: boolean }): Promise<string[]> {
    const now = await this.store.position();
    if (!now || (!expired && this.#checkedAt && samePosition(now, this.#checkedAt))) return [];
    this.#checkedAt = now;

    const ended: [string, Entry][] = [];
    await Promise.all(
      [...this.#entries].map(async ([url, entry]) => {
        const { response } = entry;
        if (!response) return;
        if (!(expired && response.expiresAt <= Date.now()) && (await this.store.holds(response.since, response.tags))) {
          response.since = now;
          return;
        }
        if (entry.response === response) entry.response = undefined;
        ended.push([url, entry]);
      }),
    );
    return ended.sort(([, a], [, b]) => b.requests - a.requests).map(([url]) => url);
  }
}
