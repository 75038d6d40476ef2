import { test } from 'vitest';

import cases from './cases/queries.mjs';
import { startTwins } from './support/twins';

const run = await startTwins('queries');

test.each(Object.keys(cases))('%s', (name) => run(name));
