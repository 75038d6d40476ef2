import { test } from 'vitest';

import cases from './cases/requests.mjs';
import { startTwins } from './support/twins';

const run = await startTwins('requests', { hasGlobalMiddleware: true });

test.each(Object.keys(cases))('%s', (name) => run(name));
