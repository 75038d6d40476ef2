import type { Core } from '@strapi/strapi';

import { messageOf } from './core/support/errors';
import { findRuntime } from './runtime';

/** Strapi destroys plugins first, while requests, hooks and imports still write. So the store closes after the database. */
export function destroy({ strapi }: { strapi: Core.Strapi }): void {
  const runtime = findRuntime(strapi);
  if (!runtime) return;

  const warn = (error: unknown): void => runtime.log.warn(`The shutdown was not clean: ${messageOf(error)}`);
  const destroyDatabase = strapi.db.destroy.bind(strapi.db);
  runtime.jobs.stop();
  strapi.db.destroy = async () => {
    await runtime.store.finishSending();
    await runtime.edge?.handOver().catch(warn);
    try {
      await destroyDatabase();
    } finally {
      await runtime.edge?.stop().catch(warn);
      await runtime.store.close().catch(warn);
    }
  };
}
