import { setTimeout as pause } from 'node:timers/promises';

/** Monotonic, in milliseconds. */
export interface Clock {
  now(): number;
  /** Settles no earlier than at `time`, unless `signal` aborts. */
  sleepUntil(time: number, signal?: AbortSignal): Promise<void>;
}

/** Multiply a duration by this to be sure that it has also passed in a process whose clock runs 5% slower. */
export const CLOCK_MARGIN = 1.05;

export const monotonicClock: Clock = {
  now: () => performance.now(),

  async sleepUntil(time, signal) {
    // A timer counts from the start of the event loop's turn, so it can fire early.
    while (performance.now() < time && !signal?.aborted)
      await pause(Math.ceil(time - performance.now()), undefined, { signal }).catch(() => undefined);
  },
};
