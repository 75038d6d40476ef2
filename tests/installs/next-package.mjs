import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { ROOT } from '../support/app-folder.mjs';
import { freePort, run, start } from '../support/processes.mjs';
import { npmInstall, pack } from './packing.mjs';

const FILES = {
  'package.json': '{ "private": true, "type": "module" }',
  'next.config.js': 'export default { cacheComponents: true };',
  'app/revalidate/route.js': `import { createWebhookHandler } from 'cache-flag-next';
export const POST = createWebhookHandler({ secret: 'whsec_${'A'.repeat(32)}' });`,
};

/** Only the bundler of Next.js can import the package, so this builds the smallest site that does. */
export async function checkNextPackage(folder) {
  for (const [name, text] of Object.entries(FILES)) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    writeFileSync(path.join(folder, name), text);
  }
  const options = { cwd: folder, env: { ...process.env, NEXT_TELEMETRY_DISABLED: '1' } };
  await npmInstall(options, await pack(folder, path.join(ROOT, 'packages/next')), 'next@16', 'react', 'react-dom');

  const next = path.join(folder, 'node_modules/.bin/next');
  await run(next, ['build'], options);
  const port = await freePort();
  const server = start(next, ['start', '--hostname', '127.0.0.1', '--port', port], options);
  try {
    await server.waitFor('Ready');
    const response = await fetch(`http://127.0.0.1:${port}/revalidate`, { method: 'POST', body: '{}' });
    assert.equal(response.status, 401);
    assert.match(await response.text(), /The signature is wrong/);
  } finally {
    await server.stop('SIGTERM');
  }
}
