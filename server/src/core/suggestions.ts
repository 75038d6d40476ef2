/** Counts the successful reads that a setting would have cached, and tells the owner which setting that is. */
import type { Suggestion } from '../contracts';
import type { Logger } from './support/logger';

const REQUESTS_UNTIL_LOGGED = 100;
const MOST_LINES = 20;
const MOST_SUGGESTIONS = 500;

/** The setting that would have cached a request which only the config kept out of the cache. */
export type Wish = Pick<Suggestion, 'route' | 'isSignedIn' | 'setting'>;

export class Suggestions {
  readonly #bySetting = new Map<string, Suggestion>();
  #lines = 0;

  constructor(private readonly log: Logger) {}

  /** `ms` is how long the handler took. */
  note(wish: Wish, ms: number): void {
    let suggestion = this.#bySetting.get(wish.setting);
    if (!suggestion && this.#bySetting.size >= MOST_SUGGESTIONS) return;
    if (!suggestion) this.#bySetting.set(wish.setting, (suggestion = { ...wish, requests: 0, spentMs: 0 }));
    suggestion.requests += 1;
    suggestion.spentMs += ms;
    if (suggestion.requests !== REQUESTS_UNTIL_LOGGED || this.#lines >= MOST_LINES) return;

    this.#lines += 1;
    const whose = `${wish.isSignedIn ? ' by signed-in users' : ''}${wish.route ? ` to ${wish.route}` : ''}`;
    this.log.info(
      `More could be cached: ${suggestion.requests} requests${whose} have taken ${Math.round(suggestion.spentMs)} ms. To cache them, add ${wish.setting}.`,
    );
  }

  /** The suggestions that would save the most time come first. */
  list(): Suggestion[] {
    return [...this.#bySetting.values()].sort((a, b) => b.spentMs - a.spentMs);
  }
}
