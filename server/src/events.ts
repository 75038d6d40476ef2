import { AsyncLocalStorage } from 'node:async_hooks';

import type { Core } from '@strapi/strapi';

import type { Emit } from './core/invalidation/invalidator';
import { messageOf } from './core/support/errors';
import type { Logger } from './core/support/logger';

export const EVENTS = {
  before: 'cache-flag.beforeInvalidateFlaggedCaches',
  after: 'cache-flag.afterInvalidateFlaggedCaches',
} as const;

/** Listeners start at once and are not waited for. They run outside the writer's transaction, so they may query. */
export function createEmit(strapi: Core.Strapi, log: Logger): Emit {
  const detached = AsyncLocalStorage.snapshot();

  return (moment, event) => {
    detached(() => strapi.eventHub.emit(EVENTS[moment], event)).catch((error: unknown) => {
      log.error(`A listener of ${EVENTS[moment]} failed: ${messageOf(error)}`);
    });
  };
}
