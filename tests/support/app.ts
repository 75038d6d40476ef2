import { createRequire } from 'node:module';

import supertest from 'supertest';
import { afterAll } from 'vitest';

import { createAppFolder, pluginsWith, SECRETS } from './app-folder.mjs';
import { createDatabase } from './database';
import { freePort } from './processes.mjs';
import { startRedis } from './redis.mjs';
import { createSeededDatabase } from './seeded-database';

const require = createRequire(import.meta.url);

export * from './uids.mjs';

export const API_KEY = 'a-key-of-sixteen+characters';

/**
 * Boots a real Strapi in this process, on the store and the database that the test project names.
 * `routes` maps paths under /api to handlers, or to `[handler, config]`; they are open to everybody by default.
 * With `isFirstStart` the database is empty, so the plugin is there while Strapi makes and seeds the tables.
 */
export async function bootApp({
  config = {},
  routes = {},
  plugins,
  middlewares,
  created,
  register,
  beforeBoot,
  serveAdminPanel = false,
  isFirstStart = false,
} = {}) {
  const { folder, remove } = createAppFolder();
  const redis = process.env.TEST_STORE === 'redis' ? await startRedis() : undefined;
  // A busy test machine must not pass for a store fault.
  const store = { storeTimeoutMs: 30_000, ...(redis && { store: 'redis', redis: redis.url }) };
  const database = await (isFirstStart ? createDatabase : createSeededDatabase)(folder);
  const env = { ...SECRETS, ...database, PORT: `${await freePort()}` };
  globalThis.testPlugins = pluginsWith({ ...store, ...config }, plugins);
  Object.assign(process.env, env);
  await beforeBoot?.({ folder, env });

  process.chdir(folder);
  const strapi = require('@strapi/strapi').createStrapi({ appDir: folder, distDir: folder, serveAdminPanel });
  // Strapi would answer the test runner's signal by shutting down a second time.
  process.removeAllListeners('SIGTERM');
  afterAll(async () => {
    await destroy(strapi);
    await redis?.stop();
    remove();
  }, 120_000);

  const logs = [];
  strapi.log.transports[0].log = ({ level, message }, done) => (logs.push(`${level}: ${message}`), done());
  strapi.config.set('middlewares', middlewares?.(strapi.config.get('middlewares')) ?? strapi.config.get('middlewares'));
  // Tests sign in more often than the limit allows.
  strapi.config.set('admin.rateLimit', { enabled: false });
  created?.(strapi);
  await strapi.register();
  await register?.(strapi);
  strapi.server.routes({
    type: 'content-api',
    routes: Object.entries(routes).map(([path, route]) => {
      const [handler, routeConfig] = [route].flat();
      return { method: 'GET', path, handler, config: { auth: false, ...routeConfig } };
    }),
  });
  await strapi.bootstrap();
  strapi.isLoaded = true;
  await strapi.listen();

  const origin = `http://127.0.0.1:${env.PORT}`;
  const plugin = strapi.plugin('cache-flag');
  return {
    strapi,
    origin,
    http: supertest(origin),
    cache: plugin.service('cache'),
    sources: plugin.service('sources'),
    redis,
    logs,
    folder,
    env,
  };
}

/** Strapi removes every listener from the process, the test runner's too. */
async function destroy(strapi) {
  const { removeAllListeners } = process;
  process.removeAllListeners = () => process;
  await strapi.destroy();
  process.removeAllListeners = removeAllListeners;
}
