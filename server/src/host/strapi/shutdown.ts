import { defineHook } from '../hook';

interface Steps {
  beforeDatabase(): Promise<void>;
  afterDatabase(): Promise<void>;
}

/**
 * Strapi destroys plugins first, while requests, hooks and imports still write. So the plugin stops around the database.
 * Only a shutdown could prove that Strapi calls this method.
 */
export const shutdownHook = defineHook({
  name: 'shutdown',
  feature: 'shutdown',
  install({ strapi: { db }, patches }, steps: Steps) {
    patches.wrap(db, 'destroy', (destroy) => async () => {
      await steps.beforeDatabase();
      await destroy.call(db).finally(() => steps.afterDatabase());
    });
    return {};
  },
});
