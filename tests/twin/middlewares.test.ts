/** No caller gets another's answer, whatever a middleware reads and wherever it leaves the result. */
import fc from 'fast-check';
import { expect, test } from 'vitest';

import guesses from './cases/guesses.mjs';
import { PLACES, POSITIONS, SOURCES } from './cases/handovers.mjs';
import requests from './cases/requests.mjs';
import { startTwins } from './support/twins';

const run = await startTwins('behind-middleware', { hasGlobalMiddleware: true });

test.each(Object.keys({ ...requests, ...guesses }))('%s', (name) => run(name));

test.each(Object.keys(PLACES))('a member’s answer stays the member’s: %s', async (place) => {
  const source = PLACES[place].isUnseen ? 'header' : 'user agent';
  await run('handOver', { source, place, position: 'middleware', callers: ['ann', 'ann', null, 'bob', 'ann', null] });
});

test.each(Object.keys(SOURCES))('it does so for each way to name a caller: %s', async (source) => {
  const place = SOURCES[source].isIncidental ? 'bare UUID in an async store' : 'WeakMap by context';
  await run('handOver', { source, place, position: 'global', callers: [null, null, 'ann', 'ann', 'bob', null] });
});

test('no generated middleware leaks', { timeout: 600_000 }, async () => {
  const oneOf = (choices) => fc.constantFrom(...Object.keys(choices));
  const apps = fc
    .record({
      source: oneOf(SOURCES),
      place: oneOf(PLACES),
      position: oneOf(POSITIONS),
      handlerReads: fc.constantFrom(true, true, true, false),
      callers: fc.array(fc.constantFrom('ann', 'bob', null), { minLength: 3, maxLength: 7 }),
    })
    // The manual names this limit: what a logger reads, handed over where nothing can see it.
    .filter(({ source, place }) => !(SOURCES[source].isIncidental && PLACES[place].isUnseen))
    .filter(({ position, place }) => !(position === 'policy' && PLACES[place].around));

  const details = await fc.check(
    fc.asyncProperty(apps, (app) => run('handOver', app).then(() => true)),
    { seed: Number(process.env.TWIN_SEED ?? 1), numRuns: Number(process.env.TWIN_RUNS ?? 400), endOnFailure: true },
  );
  expect(details.counterexample, String(details.errorInstance)).toBeNull();
});
