import { afterAll, expect, test } from 'vitest';

import { startCdn } from '../support/cdn.mjs';
import { startTwins } from './support/twins';

const cdn = await startCdn();
afterAll(cdn.stop);

const run = await startTwins('statements', {
  config: {
    responses: { enabled: true, include: ['upload'] },
    graphql: { enabled: true },
    edge: { purgers: [cdn.purgers.webhook] },
  },
  plugins: { graphql: { enabled: true } },
});

test('the app’s connections carry the same statements with the plugin and without', async () => {
  const { transcript } = await run('writes and misses');
  expect(transcript.flatMap(({ sent = [] }) => sent).length).toBeGreaterThan(2000);
});
