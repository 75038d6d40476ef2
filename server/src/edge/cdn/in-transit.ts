import type { ServerResponse } from 'node:http';

import type { GuardedStore } from '../../core/store/guarded-store';
import { EVERYTHING, isOwnTag } from '../../core/tags/tags';
import type { EdgeResponse } from '../public-response';

/** How long the front lane may repeat a public response before Koa looks at it again. */
export const REPLAY_MS = 2000;
/** How long a response may take from this server into the CDN's store. */
const TRANSIT_MS = 3000;
const MOST_WATCHED = 20_000;

/**
 * A purge can overtake a response that is on its way to the CDN, which then keeps it. So each public response is
 * checked once more after it must have arrived, and is purged by its own tag if it has been invalidated meanwhile.
 */
export class InTransit {
  readonly #watched = new Map<object, { response: EdgeResponse; open: number; due: number }>();

  constructor(
    private readonly store: GuardedStore,
    private readonly purge: (tags: string[]) => void,
  ) {}

  get isFull(): boolean {
    return this.#watched.size >= MOST_WATCHED;
  }

  /** `identity` is the same for every sending of one stored response. */
  watch(identity: object, response: EdgeResponse, res: ServerResponse): void {
    const entry = this.#watched.get(identity) ?? { response, open: 0, due: 0 };
    this.#watched.set(identity, entry);
    entry.due = Date.now() + REPLAY_MS + TRANSIT_MS;
    if (res.closed) return;

    entry.open += 1;
    res.once('close', () => {
      entry.open -= 1;
      entry.due = Date.now() + REPLAY_MS + TRANSIT_MS;
    });
  }

  /** With `all`, also those that are not due: the process is stopping. */
  async check(all = false): Promise<void> {
    const due = [...this.#watched].filter(([, entry]) => all || (entry.open === 0 && entry.due <= Date.now()));
    for (const [identity] of due) this.#watched.delete(identity);

    const holding = await Promise.all(due.map(([, { response }]) => this.store.holds(response.since, response.tags)));
    const overtaken = due.filter((_, index) => !holding[index]);
    if (overtaken.length > 0)
      this.purge(overtaken.map(([, { response }]) => response.tags.find(isOwnTag) ?? EVERYTHING));
  }
}
