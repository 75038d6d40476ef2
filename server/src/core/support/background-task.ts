import { AsyncLocalStorage } from 'node:async_hooks';

/** Runs a task in the background, never twice at once, and outside the request or transaction that asked for it. */
export class BackgroundTask {
  readonly #detached = AsyncLocalStorage.snapshot();
  #running: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #interval: NodeJS.Timeout | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(
    private readonly task: () => Promise<void>,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Settles after a run that began after this call. All calls made before that run begins share it. */
  run(): Promise<void> {
    if (this.#next) return this.#next;
    this.#next = this.#running.then(() => {
      this.#next = undefined;
      return this.#stopped ? undefined : this.#detached(this.task).catch(this.onError);
    });
    this.#running = this.#next;
    return this.#next;
  }

  /** Schedules a run in `ms`, unless `soon` has already scheduled one. */
  soon(ms: number): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      void this.run();
    }, ms).unref();
  }

  every(ms: number): void {
    this.#interval = setInterval(() => void this.run(), ms).unref();
  }

  stop(): Promise<void> {
    this.#stopped = true;
    clearInterval(this.#interval);
    clearTimeout(this.#timer);
    return this.#running;
  }
}
