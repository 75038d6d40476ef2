// `npm run test:installs` runs every check; `npm run test:installs -- tarball oldest` runs those. All need the registry.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import path from 'node:path';

import { ROOT } from '../support/app-folder.mjs';
import { run, scratchFolder } from '../support/processes.mjs';
import { checkAdminPage } from './admin-page.mjs';
import { checkInstall } from './clean-app.mjs';
import { createApp, overridesFor } from './new-app.mjs';
import { checkNextPackage } from './next-package.mjs';
import { manifest, pack, readJson } from './packing.mjs';
import { checkDevelop, checkProduction } from './running-app.mjs';
import { checkSnippets } from './snippets.mjs';

const NPM_INSTALL = ['npm', 'install', '--prefer-offline'];
const OLDEST = manifest.peerDependencies['@strapi/strapi'].replace('^', '');

async function installTool(folder, spec) {
  await run('npm', ['install', '--prefix', path.join(folder, '.tools'), spec]);
  return path.join(folder, '.tools/node_modules');
}

/** The latest Strapi, and an environment with the Node that it needs. */
async function newest(folder) {
  const tools = await installTool(folder, 'node@22');
  // Native modules are compiled against the headers that come with this Node.
  const homes = [path.join(tools, 'node/node_modules'), tools]
    .filter(existsSync)
    .flatMap((parent) => readdirSync(parent).map((name) => path.join(parent, name)));
  const home = homes.find((candidate) => existsSync(path.join(candidate, 'include/node')));
  return {
    version: (await run('npm', ['view', '@strapi/strapi', 'dist-tags.latest'])).trim(),
    env: { ...process.env, PATH: `${home}/bin${path.delimiter}${process.env.PATH}`, npm_config_nodedir: home },
  };
}

/** Runs the integration suite of the last commit on another version of Strapi. */
async function checkVersion({ folder, version, env = process.env }) {
  const cwd = path.join(folder, 'checkout');
  await run('git', ['clone', '--quiet', ROOT, cwd]);

  // These follow Strapi's version, so they are left to it.
  const { '@strapi/design-system': design, '@strapi/icons': icons, knex, ...others } = manifest.devDependencies;
  const pinned = Object.entries(others).map(([name, range]) => [
    name,
    name.startsWith('@strapi/') ? `>=5.0.0 <=${version}` : range,
  ]);
  const scripts = { ...manifest.scripts, prepare: undefined };
  writeFileSync(
    path.join(cwd, 'package.json'),
    JSON.stringify({
      ...manifest,
      scripts,
      peerDependencies: {},
      overrides: overridesFor(version),
      devDependencies: Object.fromEntries(pinned),
    }),
  );
  await run('npm', ['install', '--no-package-lock', '--legacy-peer-deps'], { cwd, env });

  const versionOf = (name) => `${name} ${readJson(cwd, 'node_modules', name, 'package.json').version}`;
  console.log(
    `${versionOf('@strapi/strapi')}, ${versionOf('knex')}, Node ${(await run('env', ['node', '--version'], { env })).trim()}`,
  );
  const output = await run('npm', ['test', '--', '--project', 'sqlite', '--reporter', 'dot'], { cwd, env });
  console.log(output.match(/^ *(?:Test Files|Tests) .*$/gm)?.join('\n'));
}

const CHECKS = {
  /** As the README has it: packed from a clone in which nothing is installed. */
  async tarball(folder) {
    const clone = path.join(folder, '.clone');
    await run('git', ['clone', '--quiet', ROOT, clone]);
    await checkInstall({ folder, spec: `file:${await pack(folder, clone)}`, install: NPM_INSTALL, isTypeScript: true });
  },
  git: (folder) => checkInstall({ folder, spec: `git+file://${ROOT}`, install: NPM_INSTALL }),
  async pnpm(folder) {
    const pnpm = path.join(await installTool(folder, 'pnpm@10'), '.bin/pnpm');
    await checkInstall({ folder, spec: `file:${await pack(folder)}`, install: [pnpm, 'install'] });
  },
  async typescript(folder) {
    const app = await createApp({ folder, version: manifest.devDependencies['@strapi/strapi'] });
    await checkDevelop(app);
    // After `develop`, which generates the types of the content.
    await checkSnippets(app);
    await checkProduction(app);
  },
  next: checkNextPackage,
  'oldest-app': async (folder) => checkProduction(await createApp({ folder, version: OLDEST }), checkAdminPage),
  'newest-app': async (folder) =>
    checkProduction(await createApp({ folder, ...(await newest(folder)) }), checkAdminPage),
  oldest: (folder) => checkVersion({ folder, version: OLDEST }),
  newest: async (folder) => checkVersion({ folder, ...(await newest(folder)) }),
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CHECKS);
for (const name of chosen) {
  assert.ok(Object.hasOwn(CHECKS, name), `"${name}" is not one of ${Object.keys(CHECKS).join(', ')}.`);
  // `strapi develop` does not watch a path with "tmp" in it.
  const { folder, remove } = scratchFolder(name, name === 'typescript' ? homedir() : undefined);
  console.log(`Checking: ${name}, in ${folder}`);
  await CHECKS[name](folder);
  remove();
}
console.log(`installs: ${chosen.length} passed, 0 failed`);
