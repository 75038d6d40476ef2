import type { Core } from '@strapi/strapi';

import { type Settings, sharesOf } from '../config';
import type { StoreFactory } from '../config/types';
import type { BuiltInStore } from '../core/store/guarded-store';
import type { Store } from '../core/store/store';
import { InputError } from '../core/support/errors';
import type { Logger } from '../core/support/logger';
import { sqlitePathOf } from '../database/connections';
import type { TransactionalStamps } from '../database/transactional';
import { DatabaseStore } from './database';
import type { OnEnded } from './local/local-entries';
import { createMemoryStore } from './memory';
import { createNoneStore } from './none';
import { withTimeouts } from './with-timeouts';

const REQUIRED_METHODS = ['position', 'holds', 'get', 'set', 'invalidate'] as const;

export interface CreatedStore {
  readonly store: BuiltInStore;
  /** Set if its stamps are rows in the app's database. */
  readonly stamps?: TransactionalStamps;
}

export async function createStore(
  settings: Settings,
  strapi: Core.Strapi,
  log: Logger,
  onEnded: OnEnded,
): Promise<CreatedStore> {
  const { store, redis, prefix, storeTimeoutMs: timeout, replicaLag } = settings;
  const maxSize = sharesOf(settings).store;
  if (typeof store === 'function') return { store: await createCustomStore(store, strapi, timeout) };
  if (store === 'none') return { store: createNoneStore() };
  // No other process, and no other connection, can open a database that is in memory.
  if (store === 'memory' || sqlitePathOf(strapi).endsWith(':memory:'))
    return { store: createMemoryStore({ maxSize, onEnded }) };

  const options = { strapi, log, maxSize, timeout, hasReplicas: replicaLag > 0, onEnded };
  const made =
    store === 'redis' && redis
      ? new (await import('./redis/index.js')).RedisStore({ ...options, redis, prefix })
      : new DatabaseStore({ ...options, keepsHistory: false });
  return { store: made, stamps: made };
}

async function createCustomStore(factory: StoreFactory, strapi: Core.Strapi, timeout: number): Promise<Store> {
  const own = (await factory({ strapi })) as Partial<Store> | undefined;
  const missing = REQUIRED_METHODS.filter((method) => typeof own?.[method] !== 'function');
  if (missing.length > 0)
    throw new InputError(`Error regarding cache-flag config: store: The factory's result lacks ${missing.join(', ')}.`);
  return withTimeouts(own as Store, timeout);
}
