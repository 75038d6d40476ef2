import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const PACKAGE = path.join(import.meta.dirname, '..', 'packages', 'next');
const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, stdio: 'inherit' });

/** Installs Next.js into a copy of the example's site, and cache-flag-next from a tarball, as its users get it. */
export function installSite(site) {
  const folder = mkdtempSync(path.join(tmpdir(), 'cache-flag-next-'));
  try {
    npm(PACKAGE, 'pack', '--silent', '--pack-destination', folder);
    const tarball = path.join(folder, readdirSync(folder)[0]);
    npm(site, 'install', '--no-save', '--no-package-lock', '--no-audit', '--no-fund', '--prefer-offline', tarball);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
