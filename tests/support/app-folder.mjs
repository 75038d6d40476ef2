import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const SECRETS = {
  APP_KEYS: 'one,two',
  ADMIN_JWT_SECRET: 'admin-secret',
  API_TOKEN_SALT: 'token-salt',
  TRANSFER_TOKEN_SALT: 'transfer-salt',
  ENCRYPTION_KEY: 'encryption-key',
  JWT_SECRET: 'jwt-secret',
  STRAPI_TELEMETRY_DISABLED: 'true',
};

/**
 * The cache comes before the plugin with the custom field, an order that has broken other caches.
 * The self-check would turn a hit into a miss at a moment of its own, so it runs only where a test asks for it.
 * The GraphQL plugin is a fifth of a boot, so an app with the cache has it only if its config speaks of it.
 */
export function pluginsWith(config, others) {
  return {
    'cache-flag':
      config === false ? { enabled: false } : { enabled: true, resolve: ROOT, config: { verify: false, ...config } },
    notes: { enabled: true, resolve: path.join(ROOT, 'tests/fixtures/notes-plugin') },
    graphql: {
      enabled: config === false || 'graphql' in config,
      config: { landingPage: false, depthLimit: 10, maxLimit: 100 },
    },
    ...others,
  };
}

/** A copy of the example with the fixtures laid over it. It is inside the checkout, to share its packages. */
export function createAppFolder() {
  mkdirSync(path.join(ROOT, '.tmp'), { recursive: true });
  const folder = mkdtempSync(path.join(ROOT, '.tmp', 'app-'));
  for (const part of ['config', 'src', 'package.json', 'favicon.png']) {
    cpSync(path.join(ROOT, 'example', part), path.join(folder, part), { recursive: true });
  }
  cpSync(path.join(ROOT, 'tests/fixtures/app'), folder, { recursive: true });
  mkdirSync(path.join(folder, 'public/uploads'), { recursive: true });
  writeFileSync(
    path.join(folder, 'config/plugins.js'),
    'module.exports = globalThis.testPlugins ?? JSON.parse(process.env.TEST_PLUGINS);',
  );
  return { folder, remove: () => rmSync(folder, { recursive: true, force: true }) };
}
