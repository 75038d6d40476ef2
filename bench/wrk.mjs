import assert from 'node:assert/strict';

import { run } from '../tests/support/processes.mjs';

/** Requests a second. */
export async function wrk(url, headers, seconds) {
  const flags = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  const output = await run('wrk', ['-t1', '-c16', `-d${seconds}s`, '--timeout', '10s', ...flags, url]);
  assert.doesNotMatch(output, /Non-2xx|Socket errors/);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)[1]);
}
