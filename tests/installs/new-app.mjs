import { cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { run } from '../support/processes.mjs';
import { manifest, npmInstall, pack, readJson } from './packing.mjs';

/** The generator reports to Strapi's servers when it runs, so this lays out its TypeScript template instead. */
async function copyTemplate(app, version) {
  const generator = path.join(app, '..', 'generator');
  mkdirSync(generator, { recursive: true });
  await run('npm', ['pack', `create-strapi-app@>=5.0.0 <=${version}`], { cwd: generator });
  await run('tar', ['-xzf', readdirSync(generator)[0]], { cwd: generator });
  cpSync(path.join(generator, 'package/templates/vanilla'), app, { recursive: true });
}

/** Makes a TypeScript app as create-strapi-app does, adds GraphQL and the files of `app/`, and installs the plugin. */
export async function createApp({ folder, version, env = process.env }) {
  const app = path.join(folder, 'app');
  await copyTemplate(app, version);
  cpSync(path.join(import.meta.dirname, 'app'), app, { recursive: true });
  const packageJson = {
    ...readJson(app, 'package.json'),
    name: 'new-app',
    version: '0.1.0',
    private: true,
    dependencies: {
      '@strapi/strapi': version,
      // In 5.0.0 it asks for an older Koa than the rest, so npm would nest it where Strapi does not look.
      '@strapi/email': version,
      // The plugins' releases can lag behind Strapi's.
      '@strapi/plugin-graphql': `>=5.0.0 <=${version}`,
      '@strapi/plugin-users-permissions': `>=5.0.0 <=${version}`,
      'better-sqlite3': manifest.devDependencies['better-sqlite3'],
      react: '^18.0.0',
      'react-dom': '^18.0.0',
      'react-router-dom': '^6.0.0',
      'styled-components': '^6.0.0',
    },
    devDependencies: { typescript: '^5', '@types/node': '^20', '@types/react': '^18', '@types/react-dom': '^18' },
    overrides: overridesFor(version),
  };
  writeFileSync(path.join(app, 'package.json'), JSON.stringify(packageJson, null, 2));
  await npmInstall({ cwd: app, env });
  await npmInstall({ cwd: app, env }, `./${path.basename(await pack(app))}`);
  return { app, env };
}

/**
 * Before 0.33, sharp fetches its binary from outside the registry. A plugin that lags must not bring a second copy of
 * Strapi's error classes.
 */
export const overridesFor = (version) => ({ 'sharp@<0.33': '0.33.5', '@strapi/utils': version });
