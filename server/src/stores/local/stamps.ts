/**
 * Validity by sequence. An invalidation advances a counter and stamps its tags with the new value. A computation notes
 * the counter before it starts, and its result is valid while none of its tags has a later stamp. So an invalidation
 * costs the same for any number of cached results, a slow computation cannot store old data as fresh, and no clock
 * matters.
 */
import { LRUCache } from 'lru-cache';

import type { Position } from '../../core/store/store';

/** Per stamp: a map slot, a list link and a string header, as measured on V8. */
const OVERHEAD_BYTES = 120;

/**
 * The counter and the latest stamp of each tag, bounded in bytes. Evicting a stamp raises a floor, and no result from
 * below the floor is valid, so a lost stamp causes misses and never stale answers.
 */
export class Stamps {
  #position: Position;
  #floor = 0;
  readonly #stamps: LRUCache<string, number>;

  constructor(epoch: string, maxSize: number) {
    this.#position = { epoch, sequence: 0 };
    this.#stamps = new LRUCache({
      maxSize,
      sizeCalculation: (_sequence, tag) => Math.min(maxSize, OVERHEAD_BYTES + 2 * tag.length),
      dispose: (sequence, _tag, reason) => {
        if (reason === 'evict') this.forgetThrough(sequence);
      },
    });
  }

  get position(): Position {
    return this.#position;
  }

  stamp(tags: Iterable<string>, sequence: number): void {
    for (const tag of tags) this.#stamps.set(tag, sequence);
    this.#position = { epoch: this.#position.epoch, sequence };
  }

  forgetThrough(sequence: number): void {
    this.#floor = Math.max(this.#floor, sequence);
  }

  holds({ epoch, sequence }: Position, tags: readonly string[]): boolean {
    if (epoch !== this.#position.epoch || sequence < this.#floor) return false;
    if (sequence >= this.#position.sequence) return true;
    const isLater = (tag: string): boolean => (this.#stamps.peek(tag) ?? 0) > sequence;
    return !tags.some(isLater);
  }
}
