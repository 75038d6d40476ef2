import { randomUUID } from 'node:crypto';

import { expect } from 'vitest';

/** Caches a fragment for each flag, runs the action, and returns the flags whose fragments were computed again. */
export async function invalidatedBy(cache, flags, action) {
  const run = randomUUID();
  const computed = async () => {
    const recomputed = [];
    for (const flag of flags) await cache.fragment({ key: [run, flag], flags: flag }, () => recomputed.push(flag));
    return recomputed;
  };
  await computed();
  expect(await computed()).toEqual([]);
  await action();
  return computed();
}

/** The events that the action causes, as `[moment, payload]`. */
export async function eventsOf({ eventHub }, action) {
  const events = [];
  const stops = ['before', 'after'].map((moment) =>
    eventHub.on(`cache-flag.${moment}InvalidateFlaggedCaches`, (payload) => events.push([moment, payload])),
  );
  try {
    await action();
  } finally {
    stops.forEach((stop) => stop());
  }
  return events;
}

/** Requests until the answer has been through every lane, and checks that it is a hit. */
export async function warm(request) {
  for (let round = 0; round < 3; round += 1) await request();
  const response = await request();
  expect(response.headers['cache-status']).toBe('cache-flag; hit');
  return response;
}

/** `HIT`, `MISS`, or the reason for a bypass. */
export function outcomeOf({ headers }) {
  return headers['x-cache'] === 'BYPASS' ? /detail=([\w-]+)/.exec(headers['cache-status'])[1] : headers['x-cache'];
}
