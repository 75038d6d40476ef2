import { LRUCache } from 'lru-cache';

import type { Fragment } from '../../core/store/store';
import { detach, sizeOfTags } from '../../core/support/sizes';
import type { Stamps } from './stamps';

const FRAGMENT_OVERHEAD_BYTES = 700;

/** Called for each fragment that is dropped because it was invalidated. */
export type OnInvalidated = (fragment: Fragment) => void;

/** Fragments in this process, bounded in bytes. */
export class LocalFragments {
  readonly #fragments: LRUCache<string, { fragment: Fragment }>;

  constructor(
    maxSize: number,
    private readonly onInvalidated?: OnInvalidated,
  ) {
    this.#fragments = new LRUCache({
      maxSize,
      sizeCalculation: ({ fragment }, key) =>
        FRAGMENT_OVERHEAD_BYTES +
        2 * (key.length + (fragment.about?.label.length ?? 0)) +
        fragment.body.length +
        sizeOfTags(fragment.tags),
    });
  }

  put(key: string, fragment: Fragment): void {
    this.#fragments.set(key, { fragment: { ...fragment, body: detach(fragment.body) } });
  }

  /** The fragment, if it is still valid. An expired or invalidated fragment is dropped. */
  get(key: string, stamps: Stamps): Fragment | undefined {
    const slot = this.#fragments.get(key);
    return slot && this.#check(key, slot, stamps);
  }

  /** The valid fragments. Iterates over a copy of the keys, so that the caller may pause while the cache changes. */
  *list(stamps: Stamps): Iterable<[string, Fragment]> {
    for (const key of [...this.#fragments.keys()]) {
      const slot = this.#fragments.peek(key);
      const fragment = slot && this.#check(key, slot, stamps);
      if (fragment) yield [key, fragment];
    }
  }

  #check(key: string, slot: { fragment: Fragment }, stamps: Stamps): Fragment | undefined {
    const { fragment } = slot;
    const isExpired = fragment.expiresAt <= Date.now();
    if (isExpired || !stamps.holds(fragment.since, fragment.tags)) {
      this.#fragments.delete(key);
      if (!isExpired) this.onInvalidated?.(fragment);
      return undefined;
    }
    // The fragment is valid at the current position, so later checks can start from there. That also keeps a fragment
    // in use from falling below the floor of `Stamps`.
    if (fragment.since.sequence < stamps.position.sequence) slot.fragment = { ...fragment, since: stamps.position };
    return slot.fragment;
  }
}
