import { LIMITS } from '../support/limits';
import { EVERYTHING } from '../tags/tags';
import type { Announcement } from './announcement';
import type { Invalidation } from './invalidation';

/** The invalidations of one `cache.batch` block, merged. */
export class Batch {
  open = true;
  /** Whether code asked for any of it, and so must hear if it fails. */
  requested = false;
  /** One announcement covers all the writes of the block. */
  announcement: Announcement | undefined;
  /** Told, once the block has ended, whether the store has confirmed its invalidation. One covers all its writes. */
  onSent: ((isConfirmed: boolean) => void) | undefined;
  readonly #flags = new Set<string>();
  readonly #tags = new Set<string>();
  readonly #names = new Set<string>();
  #subjects: Invalidation['subjects'];

  get hasWrites(): boolean {
    return this.open && this.#flags.size + this.#tags.size > 0;
  }

  add({ flags, tags, surrogateKeys: names, subjects }: Invalidation): void {
    this.#subjects ??= subjects;
    if (this.#tags.has(EVERYTHING)) return;
    for (const flag of flags) this.#flags.add(flag);
    for (const tag of tags) this.#tags.add(tag);
    for (const name of names ?? [...flags, ...tags]) this.#names.add(name);

    if (this.#flags.size + this.#tags.size > LIMITS.tagsPerBatch) {
      this.#flags.clear();
      this.#tags.clear();
      this.#tags.add(EVERYTHING);
      this.#names.clear();
      this.#names.add(EVERYTHING);
    }
  }

  close(): Invalidation {
    this.open = false;
    return {
      flags: [...this.#flags],
      tags: [...this.#tags],
      surrogateKeys: [...this.#names],
      subjects: this.#subjects,
    };
  }
}
