import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { ROOT, SECRETS } from '../support/app-folder.mjs';
import { freePort, run, start } from '../support/processes.mjs';

const KEY = 'a-key-of-sixteen-characters';
const CONFIG = `{ apiKey: '${KEY}', responses: { enabled: true }, sources: { 'api::article.article': 'news' } }`;
const { devDependencies: versions } = JSON.parse(readFileSync(path.join(ROOT, 'package.json'), 'utf8'));

/** It must compile against the published declarations, without casts. */
const TYPED_CONFIG = `import type { CacheFlagConfig } from 'strapi-plugin-cache-flag';
const config: CacheFlagConfig = ${CONFIG};
export default { 'cache-flag': { config } };`;

const TYPED_USE = `import type { Core } from '@strapi/strapi';
import { getCache } from 'strapi-plugin-cache-flag';
import { testStoreContract } from 'strapi-plugin-cache-flag/store-contract';
import { registerCacheTags } from 'strapi-plugin-cache-flag/twig';
export const others = [testStoreContract, registerCacheTags];
export const count = (strapi: Core.Strapi): Promise<number> => getCache(strapi).fragment({ key: 'a' }, () => 1);
// @ts-expect-error The types are not "any".
export const wrong = (strapi: Core.Strapi) => getCache(strapi).invalidate(5);`;

const TSCONFIG = {
  compilerOptions: {
    module: 'CommonJS',
    moduleResolution: 'Node',
    target: 'ES2019',
    strict: true,
    allowJs: true,
    skipLibCheck: true,
    esModuleInterop: true,
    resolveJsonModule: true,
    outDir: 'dist',
    rootDir: '.',
  },
  include: ['config', 'src', 'src/**/*.json'],
};

/** Makes an app from the example's content, installs `spec` into it, builds it for production, starts it and gets a hit. */
export async function checkInstall({ folder, spec, install, isTypeScript = false }) {
  const write = (name, text) =>
    writeFileSync(path.join(folder, name), typeof text === 'string' ? text : JSON.stringify(text));
  for (const part of ['config', 'src', 'favicon.png'])
    cpSync(path.join(ROOT, 'example', part), path.join(folder, part), { recursive: true });
  for (const part of ['config/plugins.js', 'src/api/page']) rmSync(path.join(folder, part), { recursive: true });
  mkdirSync(path.join(folder, 'public/uploads'), { recursive: true });

  const names = [
    '@strapi/strapi',
    '@strapi/plugin-users-permissions',
    'better-sqlite3',
    'react',
    'react-dom',
    'react-router-dom',
    'styled-components',
  ];
  const dependencies = {
    ...Object.fromEntries(names.map((name) => [name, versions[name]])),
    'strapi-plugin-cache-flag': spec,
  };
  write('package.json', {
    name: 'clean-app',
    private: true,
    dependencies,
    pnpm: { onlyBuiltDependencies: ['better-sqlite3'] },
  });
  if (isTypeScript) {
    write('config/plugins.ts', TYPED_CONFIG);
    write('src/typed.ts', TYPED_USE);
    write('tsconfig.json', TSCONFIG);
  } else {
    write('config/plugins.js', `module.exports = { 'cache-flag': { config: ${CONFIG} } };`);
  }

  const port = await freePort();
  const options = {
    cwd: folder,
    env: {
      ...process.env,
      ...SECRETS,
      PORT: port,
      NODE_ENV: 'production',
      DATABASE_FILENAME: path.join(folder, 'data.db'),
    },
  };
  const strapi = path.join(folder, 'node_modules/.bin/strapi');
  await run(install[0], install.slice(1), { cwd: folder });
  await run(strapi, ['build'], options);

  const build = path.join(folder, existsSync(path.join(folder, 'build')) ? 'build' : 'dist/build');
  const scripts = readdirSync(build).filter((name) => name.endsWith('.js'));
  assert.ok(
    scripts.some((name) => readFileSync(path.join(build, name), 'utf8').includes('Invalidate all flagged caches')),
    'The admin panel lacks the plugin.',
  );

  const server = start(strapi, ['start'], options);
  try {
    await server.waitFor('Strapi started successfully');
    const outcome = async () => (await fetch(`http://127.0.0.1:${port}/api/articles`)).headers.get('x-cache');
    assert.deepEqual([await outcome(), await outcome()], ['MISS', 'HIT']);
    await run(path.join(folder, 'node_modules/.bin/cache-flag'), ['invalidate', '--all', '--key', KEY], options);
    assert.equal(await outcome(), 'MISS');
    const logged = server.output().match(/\[cache-flag\].*/g) ?? [];
    assert.match(logged.join('\n'), /^\[cache-flag\] Cache Flag has started: .*$/);
  } finally {
    await server.stop('SIGTERM');
  }
}
