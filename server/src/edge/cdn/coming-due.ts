import { isOwnTag } from '../../core/tags/tags';
import type { EdgeResponse } from '../public-response';

/** Only responses that expire within this time are watched. Next.js handles a longer lifetime by itself. */
const WITHIN_MS = 600_000;
const MOST_WATCHED = 20_000;

/**
 * Calls front ends when content comes due: when a filter by the present time, such as by a start date, changes a
 * response. Next.js serves a stale static page once more after a short lifetime has run out, but not after a webhook.
 * The schedule is only in memory. If it is lost, the response's lifetime still applies.
 */
export class ComingDue {
  /** A response's own tag → when it is due. */
  readonly #watched = new Map<string, number>();

  watch({ tags, expiresAt }: EdgeResponse): void {
    if (expiresAt > Date.now() + WITHIN_MS || this.#watched.size >= MOST_WATCHED) return;
    const tag = tags.find(isOwnTag);
    // Keep the earliest time, since a front end may still have the response that is due first.
    if (tag) this.#watched.set(tag, Math.min(expiresAt, this.#watched.get(tag) ?? Infinity));
  }

  /** Removes and returns the tags of the responses that are due. */
  take(): string[] {
    const due = [...this.#watched].filter(([, at]) => at <= Date.now()).map(([tag]) => tag);
    for (const tag of due) this.#watched.delete(tag);
    return due;
  }
}
