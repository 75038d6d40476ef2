import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const PACKAGE = path.join(import.meta.dirname, '..', 'packages', 'next');

/** It does not block, since a test runner gives up on a process that is silent for a minute. */
async function npm(cwd, ...args) {
  const [code] = await once(spawn('npm', args, { cwd, stdio: 'inherit' }), 'exit');
  if (code !== 0) throw new Error(`npm ${args[0]} failed in ${cwd}.`);
}

/** Installs a site's packages, and cache-flag-next from a tarball, as its users get it. */
export async function installSite(site, ...others) {
  const folder = mkdtempSync(path.join(tmpdir(), 'cache-flag-next-'));
  try {
    await npm(PACKAGE, 'pack', '--silent', '--pack-destination', folder);
    const tarball = path.join(folder, readdirSync(folder)[0]);
    await npm(
      site,
      'install',
      '--no-save',
      '--no-package-lock',
      '--no-audit',
      '--no-fund',
      '--prefer-offline',
      tarball,
      ...others,
    );
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
