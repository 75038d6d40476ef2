import type { Rate } from '../types';

/** Keeps calls to a purge service within its rate limit. */
export class TokenBucket {
  #tokens: number;
  #countedAt = performance.now();
  /** How many instances draw on the service's one allowance. */
  instances = 1;

  constructor(private readonly rate: Rate) {
    this.#tokens = rate.burst;
  }

  /** How long it is until a call with this many tags may be made. */
  waitFor(tags: number): number {
    const now = performance.now();
    const perMs = this.rate.perSecond / this.instances / 1000;
    this.#tokens = Math.min(this.rate.burst, this.#tokens + (now - this.#countedAt) * perMs);
    this.#countedAt = now;
    return Math.max(0, (this.#costOf(tags) - this.#tokens) / perMs);
  }

  /** Takes what a call with this many tags costs, and returns how long to wait before making it. */
  reserve(tags: number): number {
    const wait = this.waitFor(tags);
    this.#tokens -= this.#costOf(tags);
    return wait;
  }

  /** How many tags can be sent within this time, from a full bucket. */
  capacity(seconds: number, batchSize: number): number {
    return (this.rate.burst + this.rate.perSecond * seconds) * (this.rate.counts === 'tags' ? 1 : batchSize);
  }

  #costOf(tags: number): number {
    return this.rate.counts === 'tags' ? tags : 1;
  }
}
