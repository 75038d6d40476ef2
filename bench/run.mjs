// `npm run bench` runs every part; `npm run bench -- hits mixed` runs those. It needs wrk, Redis and PostgreSQL.
import { cpus } from 'node:os';

import { isInstalled } from '../tests/support/programs.mjs';
import { measureHits } from './hits.mjs';
import { measureMixed } from './mixed.mjs';
import { measureOverhead } from './overhead.mjs';
import { measureProcesses } from './processes.mjs';
import { measureProfile } from './profile.mjs';
import { measureMemory, measureScale } from './scale.mjs';
import { prepare } from './servers.mjs';
import { measureWrites } from './writes.mjs';

const PARTS = {
  hits: measureHits,
  profile: measureProfile,
  overhead: measureOverhead,
  writes: measureWrites,
  scale: measureScale,
  memory: measureMemory,
  mixed: measureMixed,
  processes: measureProcesses,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const problems = [
  ...chosen
    .filter((name) => !Object.hasOwn(PARTS, name))
    .map((name) => `"${name}" is not one of ${Object.keys(PARTS).join(', ')}.`),
  ...['wrk', 'redis-server', 'postgres']
    .filter((program) => !isInstalled(program))
    .map((program) => `${program} is not on PATH.`),
];
if (problems.length > 0) {
  console.error(problems.join('\n'));
  process.exit(2);
}

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
const seed = await prepare();
for (const name of chosen) await PARTS[name](seed);
