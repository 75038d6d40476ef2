import { describe, expect, test } from 'vitest';

import { audit, releasedName } from './cases/traced.mjs';
import { startTwins } from './support/twins';

/** What the last release suggested for `safeMiddlewares`, with OpenTelemetry 0.71 and with Sentry 11.27. */
const WRAPPERS = { opentelemetry: 'anonymous-A6g4oxug', sentry: 'anonymous-ulvi5S0E' };

describe.each(Object.entries(WRAPPERS))('with %s', async (tracer, wrapper) => {
  const safeMiddlewares = [wrapper, 'app::middleware', releasedName(audit.toString())];
  const run = await startTwins('traced', {
    preload: `tracers/${tracer}.cjs`,
    hasGlobalMiddleware: true,
    config: { responses: { enabled: true, safeMiddlewares } },
  });

  test('each middleware has a name of its own, and a name that fits none or several allows nothing', async () => {
    const { wrapperName, blocker, logs } = await run('names');
    expect([wrapperName, blocker]).toEqual([wrapper, 'the middleware app::middleware#2, global::twin']);
    expect(logs.filter((line) => line.includes('responses.safeMiddlewares:'))).toEqual([
      expect.stringContaining(`"${wrapper}" matches no middleware`),
      expect.stringContaining(
        'matches several middlewares, so it allows none. Name each one: app::middleware#1, app::middleware#2',
      ),
    ]);
  });

  test.each([
    'a guard and compression',
    'spans of the app’s own',
    'a logger, a rate limiter and a tracer share one cached response',
    'a key that is revoked in the database',
  ])('%s', (name) => run(name));

  test.each(['async store', 'res.locals'])('a member’s answer stays the member’s: %s', (place) =>
    run('handOver', { source: 'user agent', place, position: 'global', callers: ['ann', 'ann', null, 'bob'] }),
  );
});
