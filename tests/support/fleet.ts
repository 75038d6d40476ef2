import knex from 'knex';
import { afterAll, expect, onTestFinished } from 'vitest';

import { API_KEY, ARTICLE } from './app';
import { createAppFolder, pluginsWith, SECRETS } from './app-folder.mjs';
import { knexConfigOf } from './database';
import { startInstance } from './instance.mjs';
import { run, until } from './processes.mjs';
import { createSeededDatabase } from './seeded-database';

export const PATH = '/api/articles?filters[slug][$eq]=comet';

/** One app folder and one database, for instances that each run as a process of their own. Without `redis`, on the default store. */
export async function createFleet() {
  const { folder, remove } = createAppFolder();
  const env = await createSeededDatabase(folder);
  const database = knex(knexConfigOf(env));
  afterAll(() => database.destroy().then(remove));

  /** A killed instance may leave its registration, which would run out in the middle of the next test. */
  const forgetWriters = () =>
    database('cache_flag_ledger')
      .where({ kind: 'writer' })
      .delete()
      .catch(() => undefined);

  const settings = (redis, config) => ({
    ...(redis && { store: 'redis', redis }),
    apiKey: API_KEY,
    storeTimeoutMs: 30_000,
    responses: { enabled: true },
    sources: { [ARTICLE]: 'news' },
    ...config,
  });
  return {
    folder,
    env,
    database,
    settings,
    /** Runs a script or Strapi's command in the app, to its end. */
    runInApp(args, config) {
      const plugins = JSON.stringify(pluginsWith(config));
      const options = { cwd: folder, env: { ...process.env, ...SECRETS, ...env, TEST_PLUGINS: plugins } };
      return run(process.execPath, args, { ...options, timeout: 100_000, killSignal: 'SIGKILL' });
    },
    /** It is stopped when the test ends. */
    async start(redis, config, ownEnv) {
      const instance = await startInstance({ folder, env: { ...env, ...ownEnv }, config: settings(redis, config) });
      onTestFinished(() => instance.stop().then(forgetWriters));
      return instance;
    },
    async storedTitle() {
      const [title] = await database('articles')
        .where({ slug: 'comet', locale: 'en' })
        .whereNotNull('published_at')
        .pluck('title');
      return title;
    },
  };
}

export const rename = ({ http }, title) => http.post('/api/test/rename').query({ title }).expect(200);

export const sendSql = ({ http }, sql) => http.post('/api/test/sql').send({ sql }).expect(200);

export const titleAt = async ({ http }) => (await http.get(PATH).expect(200)).body.data[0].title;

/** Waits until the instance caches, which it does by itself once its store is there. */
export async function warmAt({ http }, path = PATH) {
  await until('a hit', async () => (await http.get(path)).headers['x-cache'] === 'HIT');
  for (let round = 0; round < 2; round += 1) await http.get(path);
}

/**
 * One instance after the other writes rising numbers while both are read without pause.
 * No answer may be older than the last write that had returned when the read began.
 */
export async function expectFreshUnderLoad(instances, writes) {
  let acknowledged = 0;
  let hits = 0;
  await rename(instances[0], '0');

  async function read({ http }) {
    const least = acknowledged;
    const [response, fragment] = await Promise.all([http.get(PATH).expect(200), http.get('/api/news').expect(200)]);
    expect(Number(response.body.data[0].title)).toBeGreaterThanOrEqual(least);
    expect(Number(fragment.body.headlines.find((title) => /^\d+$/.test(title)))).toBeGreaterThanOrEqual(least);
    hits += Number(response.headers['x-cache'] === 'HIT');
  }
  async function keepReading(instance) {
    for (let count = 0; acknowledged < writes && count < 20_000; count += 1) await read(instance);
  }
  async function keepWriting() {
    while (acknowledged < writes) {
      await rename(instances[acknowledged % 2], `${acknowledged + 1}`);
      acknowledged += 1;
      for (const instance of [...instances, ...instances]) await read(instance);
    }
  }
  await Promise.all([keepWriting(), ...instances.map(keepReading)]).finally(() => (acknowledged = writes));
  expect(hits).toBeGreaterThan(writes);
}
