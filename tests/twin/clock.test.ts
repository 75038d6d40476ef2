import { test } from 'vitest';

import { DATABASE } from '../support/database';
import cases from './cases/clock.mjs';
import { startTwins } from './support/twins';

const run = await startTwins('clock', { env: { TZ: 'Asia/Kolkata' } });
const names = Object.keys(cases).filter((name) => DATABASE === 'postgres' || !name.startsWith('PostgreSQL'));

test.each(names)('%s', (name) => run(name));
