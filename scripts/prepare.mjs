// Builds the package in the current folder before npm packs it. A checkout without its packages is built in a temporary
// folder with only the compilers, so that a user need not install a whole Strapi to get a tarball.
import { execFileSync, execSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const ROOT = path.join(import.meta.dirname, '..');
const PACKAGE = path.relative(ROOT, process.cwd());
const SOURCES = ['server', 'admin', 'packages/next', 'scripts', 'tsconfig.json'];
/** The compilers, and the packages whose types show in the declarations of the public API. */
const TOOLS = ['typescript', 'esbuild', '@types/node', 'zod', 'ioredis'];

function build(root, ...tscOptions) {
  const node = (...args) => execFileSync(process.execPath, args, { cwd: root, stdio: ['ignore', 2, 2] });
  rmSync(path.join(root, PACKAGE, 'dist'), { recursive: true, force: true });
  if (!PACKAGE) node('scripts/build.mjs');
  node('node_modules/typescript/bin/tsc', '-p', PACKAGE || 'server', ...tscOptions);
}

function buildApart(folder) {
  const { packages } = JSON.parse(readFileSync(path.join(ROOT, 'package-lock.json'), 'utf8'));
  const dependencies = Object.fromEntries(TOOLS.map((name) => [name, packages[`node_modules/${name}`].version]));
  writeFileSync(path.join(folder, 'package.json'), JSON.stringify({ private: true, dependencies }));
  for (const source of SOURCES) cpSync(path.join(ROOT, source), path.join(folder, source), { recursive: true });
  // The npm that runs this script hands its own options down, such as --dry-run.
  execSync(
    'npm install --prefix . --dry-run=false --global=false --ignore-scripts --no-audit --no-fund --loglevel error',
    {
      cwd: folder,
      stdio: ['ignore', 2, 2],
    },
  );
  build(folder, '--noCheck', '--types', 'node');
  rmSync('dist', { recursive: true, force: true });
  cpSync(path.join(folder, PACKAGE, 'dist'), 'dist', { recursive: true });
}

if (['typescript', '@strapi/strapi'].every((name) => existsSync(path.join(ROOT, 'node_modules', name)))) build(ROOT);
else {
  const folder = mkdtempSync(path.join(tmpdir(), 'cache-flag-build-'));
  try {
    buildApart(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
