import { LRUCache } from 'lru-cache';

import type { Position } from '../../core/store/store';

/** A map entry, a list link and a string header, as measured on V8. */
const OVERHEAD_BYTES = 120;

/**
 * A counter and the latest stamp of each tag, bounded in bytes. Dropping a stamp raises the floor, and nothing
 * from before the floor holds, so a lost stamp is a miss.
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
