import cluster from 'node:cluster';

import type { Core } from '@strapi/strapi';

import { isTypeSource } from './content/sources/ids';
import { type ACTIONS, PLUGIN_ID } from './contracts';
import { quote } from './core/support/errors';
import { warnOfUntestedStrapi } from './host/platform';
import { summaryOf } from './insight/summary';
import { getOperations } from './public';
import { type Runtime, runtimeOf } from './runtime';

const ACTION_NAMES: Record<keyof typeof ACTIONS, string> = {
  read: 'Read',
  edit: 'Edit flags',
  invalidate: 'Invalidate',
  settings: 'Change settings',
};

function warnOfSetup({ strapi, settings, log }: Runtime): void {
  warnOfUntestedStrapi(strapi, log);
  // `strapi develop` runs its one server as a cluster worker too.
  if (settings.store === 'memory' && cluster.isWorker && !strapi.config.get('autoReload')) {
    log.warn(
      'The memory store is for one process, but this is a cluster worker. With several, answers go stale: use store: "database".',
    );
  }
  if ((settings.store === 'database' || settings.store === 'memory') && settings.redis)
    log.warn('`redis` is set but not used. Set `store` to "redis".');
  for (const id of settings.sources.keys()) {
    if (isTypeSource(id) && !(id in strapi.contentTypes)) log.warn(`sources: ${quote(id)} is not a content type.`);
  }
}

function logSummary({ strapi, settings, log }: Runtime): void {
  const summary = summaryOf(settings, Boolean(strapi.plugin('graphql')));
  log.info(`Cache Flag has started: ${summary}. See node_modules/strapi-plugin-cache-flag/docs/responses.md.`);
}

function scheduleRefresh({ strapi, settings, log }: Runtime): void {
  const { enabled, schedule } = settings.edge.deferred;
  if (!enabled || !schedule) return;
  async function task(): Promise<void> {
    const { errors } = await getOperations(strapi).refresh({ expired: true });
    if (errors.length > 0) log.error(`The scheduled refresh failed: ${errors.join(' ')}`);
  }
  strapi.cron.add({ cacheFlagRefreshExpired: { task, options: schedule } });
}

export async function bootstrap({ strapi }: { strapi: Core.Strapi }): Promise<void> {
  const runtime = runtimeOf(strapi);
  const { actionProvider } = strapi.service('admin::permission') as {
    actionProvider: { registerMany(actions: object[]): Promise<void> };
  };
  await actionProvider.registerMany(
    Object.entries(ACTION_NAMES).map(([uid, displayName]) => ({
      uid,
      displayName,
      section: 'plugins',
      pluginName: PLUGIN_ID,
    })),
  );
  await runtime.bootstrap();
  scheduleRefresh(runtime);
  warnOfSetup(runtime);
  // Commands such as `strapi export` boot too, and serve nothing.
  strapi.server.httpServer.once('listening', () => logSummary(runtime));
}
