import { setTimeout as pause } from 'node:timers/promises';

import type { Clock } from './leases';

export const monotonicClock: Clock = {
  now: () => performance.now(),

  async sleepUntil(time, signal) {
    // A timer counts from the start of the event loop's turn, so it can fire early.
    while (performance.now() < time && !signal?.aborted)
      await pause(Math.ceil(time - performance.now()), undefined, { signal }).catch(() => undefined);
  },
};
