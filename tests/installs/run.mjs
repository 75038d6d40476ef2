// `npm run test:installs` runs every check; `npm run test:installs -- tarball oldest` runs those. All need the registry.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { ROOT } from '../support/app-folder.mjs';
import { run, scratchFolder } from '../support/processes.mjs';
import { checkInstall } from './clean-app.mjs';

const manifest = JSON.parse(readFileSync(path.join(ROOT, 'package.json'), 'utf8'));
const NPM_INSTALL = ['npm', 'install', '--prefer-offline'];

async function pack(folder) {
  await run('npm', ['pack', '--pack-destination', folder], { cwd: ROOT });
  const tarball = path.join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.tgz')),
  );
  const files = (await run('tar', ['-tzf', tarball])).trim().split('\n');
  const needed =
    /^package\/(?:dist\/.*\.(?:m?js|d\.ts)|docs\/[\w-]+\.md|bin\/cache-flag\.js|(?:index|strapi-server|strapi-admin)\.js|README\.md|LICENSE|package\.json)$/;
  assert.deepEqual(
    files.filter((name) => !needed.test(name)),
    [],
  );
  return `file:${tarball}`;
}

async function installTool(folder, spec) {
  await run('npm', ['install', '--prefix', path.join(folder, '.tools'), spec]);
  return path.join(folder, '.tools/node_modules');
}

/** Runs the integration suite of the last commit on another version of Strapi. */
async function checkVersion(folder, version, env = process.env) {
  const cwd = path.join(folder, 'checkout');
  await run('git', ['clone', '--quiet', ROOT, cwd]);

  // These follow Strapi's version, so they are left to it.
  const { '@strapi/design-system': design, '@strapi/icons': icons, knex, ...others } = manifest.devDependencies;
  const pinned = Object.entries(others).map(([name, range]) => [
    name,
    name.startsWith('@strapi/') ? `>=5.0.0 <=${version}` : range,
  ]);
  // Before 0.33, sharp fetches its binary from outside the registry. A plugin that lags must not bring a second copy
  // of Strapi's error classes.
  const overrides = { 'sharp@<0.33': '0.33.5', '@strapi/utils': version };
  const scripts = { ...manifest.scripts, prepare: undefined };
  writeFileSync(
    path.join(cwd, 'package.json'),
    JSON.stringify({
      ...manifest,
      scripts,
      peerDependencies: {},
      overrides,
      devDependencies: Object.fromEntries(pinned),
    }),
  );
  await run('npm', ['install', '--no-package-lock', '--legacy-peer-deps'], { cwd, env });

  const versionOf = (name) =>
    `${name} ${JSON.parse(readFileSync(path.join(cwd, 'node_modules', name, 'package.json'), 'utf8')).version}`;
  console.log(
    `${versionOf('@strapi/strapi')}, ${versionOf('knex')}, Node ${(await run('env', ['node', '--version'], { env })).trim()}`,
  );
  const output = await run('npm', ['test', '--', '--project', 'sqlite', '--reporter', 'dot'], { cwd, env });
  console.log(output.match(/^ *(?:Test Files|Tests) .*$/gm)?.join('\n'));
}

const CHECKS = {
  tarball: async (folder) =>
    checkInstall({ folder, spec: await pack(folder), install: NPM_INSTALL, isTypeScript: true }),
  git: (folder) => checkInstall({ folder, spec: `git+file://${ROOT}`, install: NPM_INSTALL }),
  async pnpm(folder) {
    const pnpm = path.join(await installTool(folder, 'pnpm@10'), '.bin/pnpm');
    await checkInstall({ folder, spec: await pack(folder), install: [pnpm, 'install'] });
  },
  oldest: (folder) => checkVersion(folder, manifest.peerDependencies['@strapi/strapi'].replace('^', '')),
  async newest(folder) {
    const tools = await installTool(folder, 'node@22');
    // Native modules are compiled against the headers that come with this Node.
    const homes = [path.join(tools, 'node/node_modules'), tools]
      .filter(existsSync)
      .flatMap((parent) => readdirSync(parent).map((name) => path.join(parent, name)));
    const home = homes.find((candidate) => existsSync(path.join(candidate, 'include/node')));
    const version = (await run('npm', ['view', '@strapi/strapi', 'dist-tags.latest'])).trim();
    await checkVersion(folder, version, {
      ...process.env,
      PATH: `${home}/bin${path.delimiter}${process.env.PATH}`,
      npm_config_nodedir: home,
    });
  },
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CHECKS);
for (const name of chosen) {
  assert.ok(Object.hasOwn(CHECKS, name), `"${name}" is not one of ${Object.keys(CHECKS).join(', ')}.`);
  const { folder, remove } = scratchFolder(name);
  console.log(`Checking: ${name}, in ${folder}`);
  await CHECKS[name](folder);
  remove();
}
console.log(`installs: ${chosen.length} passed, 0 failed`);
