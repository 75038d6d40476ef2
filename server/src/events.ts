import { AsyncLocalStorage } from 'node:async_hooks';

import type { Core } from '@strapi/strapi';

import { messageOf } from './core/support/errors';
import type { Logger } from './core/support/logger';

export const EVENTS = {
  before: 'cache-flag.beforeInvalidateFlaggedCaches',
  after: 'cache-flag.afterInvalidateFlaggedCaches',
  mismatch: 'cache-flag.mismatch',
} as const;

/** Listeners start at once and are not waited for. They run outside the writer's transaction, so they may query. */
export function createEmit(strapi: Core.Strapi, log: Logger): (name: keyof typeof EVENTS, event: object) => void {
  const detached = AsyncLocalStorage.snapshot();

  return (name, event) => {
    detached(() => strapi.eventHub.emit(EVENTS[name], event)).catch((error: unknown) => {
      log.error(`A listener of ${EVENTS[name]} failed: ${messageOf(error)}`);
    });
  };
}
