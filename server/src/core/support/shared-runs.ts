import { asPlumbing } from '../computation/context';

/**
 * Runs a task for callers who each need a run that began after they asked. Callers who ask during a run share the next
 * run.
 */
export class SharedRuns<T> {
  #running: Promise<T> | undefined;
  #next: Promise<T> | undefined;

  /** `gather` is awaited before each run, so that callers who ask in the meantime can still share that run. */
  constructor(
    private readonly task: () => Promise<T>,
    private readonly gather?: () => Promise<unknown>,
  ) {}

  get isBusy(): boolean {
    return this.#running !== undefined || this.#next !== undefined;
  }

  next(): Promise<T> {
    this.#next ??= asPlumbing(() => this.#runNext());
    return this.#next;
  }

  async #runNext(): Promise<T> {
    try {
      // Callers who queued behind a failing run fail with it, rather than wait out a second timeout.
      await this.#running;
      await this.gather?.();
    } finally {
      this.#next = undefined;
    }
    this.#running = this.task().finally(() => (this.#running = undefined));
    return this.#running;
  }
}
