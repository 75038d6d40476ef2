// `npm run test:newest` runs the tests on the Strapi of this folder's lockfile. Arguments go to vitest, in place of the projects.
// With `--install` it only installs.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';

import { ROOT } from '../support/app-folder.mjs';

const PROJECTS = ['unit', 'sqlite', 'twin', 'postgres'].flatMap((name) => ['--project', name]);
/** Inside the checkout, so that whatever the lockfile lacks is found in the checkout's own packages. */
const HOME = path.join(ROOT, '.tmp/newest');
const COPY = path.join(HOME, 'checkout');

const run = (program, args, cwd) => execFileSync(program, args, { cwd, stdio: 'inherit' });
const read = (file) => existsSync(file) && readFileSync(file, 'utf8');

function install() {
  const [lockfile, installed] = [path.join(ROOT, 'tests/newest/package-lock.json'), path.join(HOME, 'installed.json')];
  if (read(lockfile) === read(installed)) return;
  mkdirSync(HOME, { recursive: true });
  for (const name of ['package.json', 'package-lock.json'])
    cpSync(path.join(ROOT, 'tests/newest', name), path.join(HOME, name));
  // Its native modules come built.
  run('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], HOME);
  cpSync(lockfile, installed);
}

function copyCheckout() {
  rmSync(COPY, { recursive: true, force: true });
  const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const file of `${files}`.split('\0').filter((name) => name && existsSync(path.join(ROOT, name))))
    cpSync(path.join(ROOT, file), path.join(COPY, file));
}

if (Number.parseInt(process.versions.node) < 22) {
  console.error(
    `The newest Strapi needs Node 22 or later, but this is ${process.version}. Put a newer one first on PATH.`,
  );
  process.exit(2);
}
install();
const given = process.argv.slice(2);
if (given[0] !== '--install') {
  copyCheckout();
  const { version } = JSON.parse(read(path.join(HOME, 'node_modules/@strapi/strapi/package.json')));
  console.log(`Strapi ${version}, Node ${process.versions.node}`);
  run(process.execPath, ['scripts/build.mjs'], COPY);
  run(
    process.execPath,
    [path.join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', ...(given.length > 0 ? given : PROJECTS)],
    COPY,
  );
}
