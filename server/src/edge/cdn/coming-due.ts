import { isOwnTag } from '../../core/tags/tags';
import type { EdgeResponse } from '../public-response';

/** Next.js can time a longer life by itself. */
const WITHIN_MS = 600_000;
const MOST_WATCHED = 20_000;

/**
 * Next.js shows a static page once more after a short lifetime has run out, but not after a webhook. So front ends are
 * told when content comes due. This is kept in memory alone: if it is lost, the lifetime still holds.
 */
export class ComingDue {
  /** A response's own tag → when it is due. */
  readonly #watched = new Map<string, number>();

  watch({ tags, expiresAt }: EdgeResponse): void {
    if (expiresAt > Date.now() + WITHIN_MS || this.#watched.size >= MOST_WATCHED) return;
    const tag = tags.find(isOwnTag);
    // A front end may still hold the answer that was due first.
    if (tag) this.#watched.set(tag, Math.min(expiresAt, this.#watched.get(tag) ?? Infinity));
  }

  /** The tags of the responses whose time has come, each once. */
  take(): string[] {
    const due = [...this.#watched].filter(([, at]) => at <= Date.now()).map(([tag]) => tag);
    for (const tag of due) this.#watched.delete(tag);
    return due;
  }
}
