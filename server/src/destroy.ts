import type { Core } from '@strapi/strapi';

import { messageOf } from './core/errors';
import { findRuntime } from './runtime';

/** Strapi destroys plugins first, while requests, hooks and imports still write. So the store closes after the database. */
export function destroy({ strapi }: { strapi: Core.Strapi }): void {
  const runtime = findRuntime(strapi);
  if (!runtime) return;

  const destroyDatabase = strapi.db.destroy.bind(strapi.db);
  strapi.db.destroy = async () => {
    try {
      await destroyDatabase();
    } finally {
      await runtime.store
        .close()
        .catch((error: unknown) => runtime.log.warn(`The store did not close: ${messageOf(error)}`));
    }
  };
}
