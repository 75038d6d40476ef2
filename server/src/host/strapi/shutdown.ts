import { defineHook } from '../hook';

interface Steps {
  beforeDatabase(): Promise<void>;
  afterDatabase(): Promise<void>;
}

/**
 * Strapi destroys plugins first, while requests, hooks and imports may still write. So the plugin shuts down just
 * before and after `db.destroy` instead. This hook has no proof: only a shutdown could show that Strapi calls that
 * method.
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
