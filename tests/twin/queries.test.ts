import { test } from 'vitest';

import { DATABASE } from '../support/database';
import cases from './cases/reads.mjs';
import { startTwins } from './support/twins';

const run = await startTwins('reads', { env: { TZ: 'Asia/Kolkata' } });
const names = Object.keys(cases).filter((name) => DATABASE === 'postgres' || !name.startsWith('PostgreSQL'));

test.each(names)('%s', (name) => run(name));
