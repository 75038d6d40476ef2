// Packs each package, and checks the tarball as those who install it will meet it.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const run = (program, ...args) => execFileSync(program, args, { stdio: 'inherit' });

function check(source, ...typeOptions) {
  const folder = mkdtempSync(path.join(tmpdir(), 'cache-flag-package-'));
  try {
    run('npm', 'pack', source, '--silent', '--pack-destination', folder);
    const tarball = path.join(folder, readdirSync(folder)[0]);
    run('npx', 'publint', 'run', '--strict', tarball);
    run('npx', 'attw', tarball, ...typeOptions);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

// Only Strapi loads these two, and it needs no types.
check('.', '--exclude-entrypoints', 'strapi-server', 'strapi-admin');
// Front ends load it as ESM.
check('./packages/next', '--profile', 'esm-only');
