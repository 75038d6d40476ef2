import { describe, test } from 'vitest';

import { namesFor } from './cases/paths.mjs';
import { startTwins } from './support/twins';

const APPS = {
  'no middleware and a tracer': { preload: 'tracers/opentelemetry.cjs' },
  'a global middleware': { hasGlobalMiddleware: true },
};

describe.each(Object.entries(APPS))('an app with %s', async (_, setup) => {
  const run = await startTwins('paths', {
    ...setup,
    config: { responses: { enabled: true, users: true }, graphql: { enabled: true, users: true } },
    plugins: {
      graphql: { config: { landingPage: false, apolloServer: { includeStacktraceInErrorResponses: false } } },
    },
  });

  test.each(namesFor(setup))('%s', (name) => run(name));
});
