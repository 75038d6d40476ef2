import { setTimeout as pause } from 'node:timers/promises';

/** Monotonic, in milliseconds. */
export interface Clock {
  now(): number;
  /** Settles no earlier than at `time`, unless `signal` aborts. */
  sleepUntil(time: number, signal?: AbortSignal): Promise<void>;
}

/** A time that one process counts has passed for another after this many times as long, if their clocks differ by 5%. */
export const CLOCK_MARGIN = 1.05;

export const monotonicClock: Clock = {
  now: () => performance.now(),

  async sleepUntil(time, signal) {
    // A timer counts from the start of the event loop's turn, so it can fire early.
    while (performance.now() < time && !signal?.aborted)
      await pause(Math.ceil(time - performance.now()), undefined, { signal }).catch(() => undefined);
  },
};
