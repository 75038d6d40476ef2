/** What `import … from 'strapi-plugin-cache-flag'` gives. */
import type { Core } from '@strapi/strapi';

import { PLUGIN_ID } from './contracts';
import type { CacheService } from './services/cache';
import type { OperationsService } from './services/operations';
import type { SourcesService } from './services/sources';

export { defaults } from './config/defaults';
export type * from './config/types';
export type { Job, Source, SourceGroup, Status, Target } from './contracts';
export type { Duration } from './core/support/durations';
export { InputError, StoreError } from './core/support/errors';
export type { Flags } from './core/tags/flags';
export type { CacheRules, FragmentOptions } from './core/fragments/options';
export type { InvalidationEvent } from './core/invalidation/invalidation';
export type { Key, KeyPart } from './core/fragments/keys';
export type { Fragment, Position, Store } from './core/store/store';
export { PurgeError } from './edge/errors';
export type * from './edge/types';
export { EVENTS } from './events';
export { cacheFlag, type RouteCacheFlag } from './route-config';
export type { CacheService, OperationsService, SourcesService };

export function getCache(strapi: Core.Strapi): CacheService {
  return strapi.plugin(PLUGIN_ID).service<CacheService>('cache');
}

export function getSources(strapi: Core.Strapi): SourcesService {
  return strapi.plugin(PLUGIN_ID).service<SourcesService>('sources');
}

export function getOperations(strapi: Core.Strapi): OperationsService {
  return strapi.plugin(PLUGIN_ID).service<OperationsService>('operations');
}
