import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';

import { run } from '../tests/support/processes.mjs';

const POST_SCRIPT = fileURLToPath(new URL('post.lua', import.meta.url));

/** Requests a second. With a `body` they are POSTs. */
export async function wrk(url, headers, seconds, body = undefined) {
  const flags = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  const target = body ? ['-s', POST_SCRIPT, url, '--', body] : [url];
  const output = await run('wrk', ['-t1', '-c16', `-d${seconds}s`, '--timeout', '10s', ...flags, ...target]);
  assert.doesNotMatch(output, /Non-2xx|Socket errors/);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)[1]);
}
