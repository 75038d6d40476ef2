import type { Core } from '@strapi/strapi';

import { findRuntime } from './runtime';

/** Strapi destroys plugins first, while requests, hooks and imports still write. So the plugin stops after the database. */
export function destroy({ strapi }: { strapi: Core.Strapi }): void {
  const runtime = findRuntime(strapi);
  if (!runtime) return;

  const destroyDatabase = strapi.db.destroy.bind(strapi.db);
  runtime.jobs.stop();
  strapi.db.destroy = async () => {
    await runtime.windDown();
    await destroyDatabase().finally(() => runtime.stop());
  };
}
