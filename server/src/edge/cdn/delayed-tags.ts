import { setTimeout as pause } from 'node:timers/promises';

/** A shutdown waits this long at most. Tags that are not due by then are passed to `onDue` early. */
const LONGEST_DRAIN_MS = 10_000;

/** Passes each added set of tags to `onDue` after `delayMs`. With a delay of 0, `onDue` is never called. */
export class DelayedTags {
  readonly #waiting = new Map<NodeJS.Timeout, ReadonlySet<string>>();
  #lastDueAt = 0;

  constructor(
    private readonly delayMs: number,
    private readonly onDue: (tags: ReadonlySet<string>) => void,
  ) {}

  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  add(tags: ReadonlySet<string>): void {
    if (this.delayMs === 0) return;
    const timer: NodeJS.Timeout = setTimeout(() => this.#handOver(timer), this.delayMs).unref();
    this.#waiting.set(timer, tags);
    this.#lastDueAt = performance.now() + this.delayMs;
  }

  async drain(): Promise<void> {
    if (!this.isEmpty) await pause(Math.min(LONGEST_DRAIN_MS, Math.max(0, this.#lastDueAt - performance.now())));
    for (const timer of this.#waiting.keys()) this.#handOver(timer);
  }

  #handOver(timer: NodeJS.Timeout): void {
    const tags = this.#waiting.get(timer);
    clearTimeout(timer);
    this.#waiting.delete(timer);
    if (tags) this.onDue(tags);
  }
}
