import { LIMITS } from '../support/limits';
import { EVERYTHING } from '../tags/tags';
import type { Announcement } from './announcement';
import type { Invalidation } from './invalidation';

/** The invalidations of one `cache.batch` block, merged. */
export class Batch {
  open = true;
  /**
   * Whether the block invalidated explicitly, and not only by writing. `cache.batch` then rejects if the store fails.
   */
  requested = false;
  /** One announcement covers all the writes of the block. */
  announcement: Announcement | undefined;
  /**
   * Called after the block with whether the store confirmed the merged invalidation. One callback covers all writes.
   */
  onSent: ((isConfirmed: boolean) => void) | undefined;
  readonly #flags = new Set<string>();
  readonly #tags = new Set<string>();
  readonly #surrogateKeys = new Set<string>();
  #subjects: Invalidation['subjects'];

  get hasWrites(): boolean {
    return this.open && this.#flags.size + this.#tags.size > 0;
  }

  add({ flags, tags, surrogateKeys, subjects }: Invalidation): void {
    this.#subjects ??= subjects;
    if (this.#tags.has(EVERYTHING)) return;
    for (const flag of flags) this.#flags.add(flag);
    for (const tag of tags) this.#tags.add(tag);
    for (const key of surrogateKeys ?? [...flags, ...tags]) this.#surrogateKeys.add(key);

    if (this.#flags.size + this.#tags.size > LIMITS.tagsPerBatch) {
      this.#flags.clear();
      this.#tags.clear();
      this.#tags.add(EVERYTHING);
      this.#surrogateKeys.clear();
      this.#surrogateKeys.add(EVERYTHING);
    }
  }

  close(): Invalidation {
    this.open = false;
    return {
      flags: [...this.#flags],
      tags: [...this.#tags],
      surrogateKeys: [...this.#surrogateKeys],
      subjects: this.#subjects,
    };
  }
}
