import type { ServerResponse } from 'node:http';

import type { GuardedStore } from '../../core/store/guarded-store';
import { EVERYTHING, isOwnTag } from '../../core/tags/tags';
import type { EdgeResponse } from '../public-response';

/**
 * How long the front lane (which replays hits before Koa) may resend a response before one passes through Koa again.
 */
export const REPLAY_MS = 2000;
/** How long a response may take from this server into the CDN's store. */
const TRANSIT_MS = 3000;
const MOST_WATCHED = 20_000;

/**
 * A purge can overtake a response that is on its way to the CDN, which then keeps the stale response. So each tagged
 * response is checked again five seconds after it was last sent, and is purged by its own tag if it has been
 * invalidated meanwhile.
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
    const watched = this.#watched.get(identity) ?? { response, open: 0, due: 0 };
    this.#watched.set(identity, watched);
    watched.due = Date.now() + REPLAY_MS + TRANSIT_MS;
    if (res.closed) return;

    watched.open += 1;
    res.once('close', () => {
      watched.open -= 1;
      watched.due = Date.now() + REPLAY_MS + TRANSIT_MS;
    });
  }

  /** Checks the responses that are due. `all` checks every response, for a shutdown. */
  async check(all = false): Promise<void> {
    const due = [...this.#watched].filter(([, watched]) => all || (watched.open === 0 && watched.due <= Date.now()));
    for (const [identity] of due) this.#watched.delete(identity);

    const isValid = await Promise.all(due.map(([, { response }]) => this.store.holds(response.since, response.tags)));
    const overtaken = due.filter((_, index) => !isValid[index]);
    if (overtaken.length > 0)
      this.purge(overtaken.map(([, { response }]) => response.tags.find(isOwnTag) ?? EVERYTHING));
  }
}
