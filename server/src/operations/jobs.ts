import type { Job, Operation } from '../contracts';
import { InputError, messageOf } from '../core/support/errors';

const JOBS_KEPT = 10;
const MOST_RUNNING = 10;
const ERRORS_KEPT = 20;

export interface Progress {
  /** Aborts at shutdown. */
  readonly signal: AbortSignal;
  begin(step: Job['step'], total: number): void;
  advance(tally?: 'warmed' | 'skipped'): void;
  /** Records an error. The job continues, and its final state is `failed`. */
  fail(error: string): void;
}

/** The operations that this instance is running, and the last few that it ran. */
export class Jobs {
  #jobs: Job[] = [];
  #lastId = 0;
  readonly #stop = new AbortController();

  /** Newest first. */
  get list(): Job[] {
    return [...this.#jobs];
  }

  isRunning(operation: Operation): boolean {
    return this.#jobs.some((job) => job.operation === operation && job.state === 'running');
  }

  /** `done` never rejects. */
  start(
    operation: Operation,
    onProgress: ((job: Job) => void) | undefined,
    work: (progress: Progress) => Promise<void>,
  ): { job: Job; done: Promise<Job> } {
    if (this.#jobs.filter(({ state }) => state === 'running').length >= MOST_RUNNING) {
      throw new InputError(`${MOST_RUNNING} operations are running already. Wait for one to end.`);
    }
    const job: Job = {
      id: (this.#lastId += 1),
      operation,
      state: 'running',
      startedAt: Date.now(),
      step: 'start',
      done: 0,
      total: 0,
      warmed: 0,
      skipped: 0,
      errors: [],
    };
    this.#jobs = [job, ...this.#jobs].filter(({ state }, index) => index < JOBS_KEPT || state === 'running');

    const progress: Progress = {
      signal: this.#stop.signal,
      begin(step, total) {
        Object.assign(job, { step, total, done: 0 });
        onProgress?.(job);
      },
      advance(tally) {
        job.done += 1;
        if (tally) job[tally] += 1;
        onProgress?.(job);
      },
      fail(error) {
        if (job.errors.length < ERRORS_KEPT) job.errors.push(error);
      },
    };

    const done = work(progress)
      .then(() => this.#stop.signal.aborted && progress.fail('The app stopped.'))
      .catch((error: unknown) => progress.fail(messageOf(error)))
      .then(() => Object.assign(job, { state: job.errors.length > 0 ? 'failed' : 'done' } as const));
    return { job, done };
  }

  stop(): void {
    this.#stop.abort();
  }
}
