import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import path from 'node:path';

import { ROOT } from '../support/app-folder.mjs';
import { run } from '../support/processes.mjs';

export const readJson = (...parts) => JSON.parse(readFileSync(path.join(...parts), 'utf8'));

export const manifest = readJson(ROOT, 'package.json');

const PUBLISHED =
  /^package\/(?:dist\/.*\.(?:m?js|d\.ts)|docs\/[\w-]+\.md|bin\/cache-flag\.js|(?:index|strapi-server|strapi-admin)\.js|(?:README|CHANGELOG|SECURITY)\.md|LICENSE|package\.json)$/;

/** Packs one of our packages into `folder`, checks that it holds nothing stray, and gives the tarball's path. */
export async function pack(folder, source = ROOT) {
  await run('npm', ['pack', '--pack-destination', folder], { cwd: source });
  const { name, version } = readJson(source, 'package.json');
  const tarball = path.join(folder, `${name}-${version}.tgz`);
  const files = (await run('tar', ['-tzf', tarball])).trim().split('\n');
  assert.deepEqual(
    files.filter((file) => !PUBLISHED.test(file)),
    [],
  );
  return tarball;
}

export const npmInstall = (options, ...specs) =>
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...specs], options);
