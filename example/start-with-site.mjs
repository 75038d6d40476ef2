// Starts the example and its Next.js site, both on loopback. The site is built anew, from what Strapi holds now.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import path from 'node:path';

import { installSite } from '../scripts/install-site.mjs';
import { start } from './start.js';

const site = path.join(import.meta.dirname, 'site');
const port = process.env.SITE_PORT ?? '3000';
const stopWithUs = new Set();

function next(...args) {
  const program = path.join(site, 'node_modules/next/dist/bin/next');
  const child = spawn(process.execPath, [program, ...args], { cwd: site, stdio: 'inherit' });
  stopWithUs.add(child);
  return once(child, 'exit').then(([code]) => code ?? 1);
}

// Strapi removes this process's listeners as it shuts down, so `exit` alone would come too late.
for (const event of ['SIGINT', 'SIGTERM', 'exit']) process.on(event, () => stopWithUs.forEach((child) => child.kill()));

await installSite(site);
process.env.SITE_URL = `http://127.0.0.1:${port}`;
process.env.WEBHOOK_SECRET = `whsec_${randomBytes(32).toString('base64')}`;
process.env.NEXT_TELEMETRY_DISABLED = '1';
process.env.STRAPI_URL = await start();

const buildCode = await next('build');
if (buildCode !== 0) process.exit(buildCode);
console.log(`The site is at ${process.env.SITE_URL}. Publish an article, and reload its page and another one.\n`);
process.exit(await next('start', '--hostname', '127.0.0.1', '--port', port));
