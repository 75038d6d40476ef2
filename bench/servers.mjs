import { once } from 'node:events';
import { copyFileSync, existsSync, mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { createAppFolder, pluginsWith, ROOT, SECRETS } from '../tests/support/app-folder.mjs';
import { freePort, run, start } from '../tests/support/processes.mjs';
import { startRedis } from '../tests/support/redis.mjs';

const HOME = path.join(ROOT, '.tmp', 'bench');
const PEERS = ['strapi-cache@1.12.2', '@strapi-community/plugin-rest-cache@5.0.1'];
const ARTICLE = 'api::article.article';
export const ENTRIES = 1000;

const peer = (name, config) => ({ enabled: true, resolve: path.join(HOME, 'node_modules', name), config });
const strapiCache = (config) =>
  pluginsWith(false, { 'strapi-cache': peer('strapi-cache', { max: 10_000, size: 128 * 2 ** 20, ...config }) });
const ours = (config) =>
  pluginsWith({
    verify: true,
    responses: { enabled: true },
    graphql: { enabled: true },
    sources: { [ARTICLE]: 'news' },
    ...config,
  });

/** Name → plugins. Those that take a URL get a Redis of their own. */
const CONTENDERS = {
  'no cache': () => pluginsWith(false),
  'plugin-rest-cache': () =>
    pluginsWith(false, {
      'rest-cache': peer('@strapi-community/plugin-rest-cache', {
        strategy: { contentTypes: [ARTICLE, 'api::category.category'] },
      }),
    }),
  'strapi-cache': () => strapiCache({}),
  'strapi-cache, Redis': (url) => strapiCache({ provider: 'redis', redisConfig: url }),
  'Cache Flag': () => ours({}),
  'Cache Flag, memory': () => ours({ store: 'memory' }),
  'Cache Flag, Redis': (url) => ours({ store: 'redis', redis: url }),
};

async function launch(script, env, options = {}) {
  const port = await freePort();
  const log = openSync(path.join(HOME, 'server.log'), 'w');
  const server = start(process.execPath, ['--expose-gc', path.join(ROOT, 'bench', script)], {
    env: { ...process.env, ...env, PORT: port, NODE_ENV: 'production' },
    stdio: ['ignore', log, log, 'ipc'],
    ...options,
  });
  const died = server.exited.then(() => ({ failure: `${script} ended. See ${HOME}/server.log.` }));
  async function answer() {
    const { result, failure } = await Promise.race([once(server.child, 'message').then(([message]) => message), died]);
    if (failure) throw new Error(failure);
    return result;
  }
  const send = (message) => (server.child.send(message), answer());
  return { origin: `http://127.0.0.1:${port}`, answer, send, stop: server.stop };
}

/** Each server has its own copy of the seeded database, unless `shared` is the environment that names another. */
export async function startStrapi(
  name,
  { logLevel = 'warn', isRealistic = false, isSeeded = true, shared, config } = {},
) {
  const { folder, remove } = createAppFolder();
  const database = path.join(folder, 'data.db');
  if (isSeeded) copyFileSync(path.join(HOME, 'seed.db'), database);
  const redis = CONTENDERS[name].length > 0 ? await startRedis() : undefined;
  const plugins = CONTENDERS[name](redis?.url);
  if (config) Object.assign(plugins['cache-flag'].config, config);
  const env = {
    ...SECRETS,
    DATABASE_FILENAME: database,
    ...shared,
    TEST_PLUGINS: JSON.stringify(plugins),
    BENCH_LOG_LEVEL: logLevel,
    BENCH_REALISTIC: isRealistic ? '1' : '',
  };
  const server = await launch('app.cjs', env, { cwd: folder });
  await server.answer();

  return {
    origin: server.origin,
    database,
    redis,
    call: (command, argument) => server.send({ command, argument }),
    stop: () => Promise.all([server.stop(), redis?.stop()]).then(remove),
  };
}

export async function startBare(answers) {
  const server = await launch('bare.cjs', {});
  await server.send(answers);
  return server;
}

/** Installs the peers and seeds the database, once. */
export async function prepare() {
  mkdirSync(HOME, { recursive: true });
  const seedFile = path.join(HOME, 'seeded.json');
  if (!existsSync(seedFile)) {
    writeFileSync(path.join(HOME, 'package.json'), '{ "private": true }');
    await run('npm', ['install', '--legacy-peer-deps', '--ignore-scripts', ...PEERS], { cwd: HOME });

    const server = await startStrapi('no cache', { isSeeded: false });
    const seed = await server.call('seed', ENTRIES);
    copyFileSync(server.database, path.join(HOME, 'seed.db'));
    await server.stop();
    writeFileSync(seedFile, JSON.stringify(seed));
  }
  return JSON.parse(readFileSync(seedFile, 'utf8'));
}

export const NAMES = Object.keys(CONTENDERS).filter((name) => name !== 'Cache Flag, memory');
