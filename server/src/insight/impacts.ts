/**
 * Works out which fragments each invalidation affected, for the activity log. An invalidation touches no fragment, so
 * that its cost does not depend on their number. The store finds a fragment invalid when it next reads it, and only
 * then tells `Impacts`.
 */
import type { InvalidatedFragments } from '../contracts';
import type { Fragment } from '../core/store/store';
import { widenInvalidated } from '../core/tags/tags';

const LABELS_KEPT = 5;
const TAGS_KEPT = 300;
/**
 * Limits for dropped fragments that match no invalidation yet. A request can drop a fragment while the writer is still
 * waiting for other instances, and has not reported its invalidation.
 */
const UNEXPLAINED = { most: 200, forMs: 5000 };

/** One invalidation, or several that are shown as one. */
export class Impact {
  at = 0;
  tags = new Set<string>();
  readonly ended: InvalidatedFragments = { count: 0, labels: [] };

  /** Counts the fragment and returns true, if this invalidation can have caused it to be dropped. */
  claim({ tags, about }: Fragment): boolean {
    if (!about || about.storedAt > this.at || !tags.some((tag) => this.tags.has(tag))) return false;
    const { labels } = this.ended;
    this.ended.count += 1;
    if (labels.length < LABELS_KEPT && !labels.includes(about.label)) labels.push(about.label);
    return true;
  }
}

export class Impacts {
  /** Oldest first. */
  #impacts: Impact[] = [];
  #unexplained: { readonly at: number; readonly fragment: Fragment }[] = [];

  /** Call when `stamped` has been invalidated in the store. */
  note(impact: Impact, stamped: readonly string[]): void {
    const tags = new Set([...impact.tags, ...stamped]);
    impact.tags = tags.size > TAGS_KEPT ? new Set([...widenInvalidated(tags)].slice(0, TAGS_KEPT)) : tags;
    impact.at = Date.now();
    this.#impacts = [...this.#impacts.filter((other) => other !== impact), impact];
    this.#unexplained = this.#unexplained.filter(
      ({ at, fragment }) => at > impact.at - UNEXPLAINED.forMs && !impact.claim(fragment),
    );
  }

  forget(impact: Impact): void {
    this.#impacts = this.#impacts.filter((other) => other !== impact);
  }

  /** Call when the store drops a fragment because it is no longer valid. */
  dropped(fragment: Fragment): void {
    if (this.#impacts.some((impact) => impact.claim(fragment))) return;
    // Without its body, which may be large.
    this.#unexplained.push({ at: Date.now(), fragment: { ...fragment, body: Buffer.alloc(0) } });
    if (this.#unexplained.length > UNEXPLAINED.most) this.#unexplained.shift();
  }
}
