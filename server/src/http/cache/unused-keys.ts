import { LRUCache } from 'lru-cache';

const MOST_UNUSED = 50;

/**
 * Notices a request that is stored under a new key each time, because a middleware puts the time or a request id into
 * it. Those responses would only crowd out others.
 */
export class UnusedKeys {
  /** Request → the keys that it was stored under since its last hit. After a minute it may be stored again. */
  readonly #unused = new LRUCache<string, Set<string>>({
    maxSize: 4_000_000,
    sizeCalculation: (_, request) => 4000 + request.length,
    ttl: 60_000,
  });

  /** Whether it is worth storing under this key. */
  admits(request: string, key: string): boolean {
    const keys = this.#unused.get(request) ?? new Set();
    if (keys.size === 0) this.#unused.set(request, keys);
    if (keys.size < MOST_UNUSED) keys.add(key);
    return keys.has(key);
  }

  hit(request: string): void {
    this.#unused.delete(request);
  }
}
