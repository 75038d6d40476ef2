import type { Core } from '@strapi/strapi';

import { type Settings, sharesOf } from '../config';
import type { Store } from '../core/store/store';
import { InputError } from '../core/support/errors';
import { createMemoryStore } from './memory';
import { createNoneStore } from './none';
import { withTimeouts } from './with-timeouts';

const REQUIRED_METHODS = ['position', 'holds', 'get', 'set', 'invalidate'] as const;

export async function createStore(settings: Settings, strapi: Core.Strapi): Promise<Store> {
  const { store, redis, prefix, storeTimeoutMs: timeout } = settings;
  const maxSize = sharesOf(settings).store;
  if (store === 'none') return createNoneStore();
  if (store === 'redis' && redis) {
    const { createRedisStore } = await import('./redis/index.js');
    return createRedisStore({ redis, prefix, maxSize, timeout });
  }
  if (typeof store !== 'function') return createMemoryStore({ maxSize });

  const own = (await store({ strapi })) as Partial<Store> | undefined;
  const missing = REQUIRED_METHODS.filter((method) => typeof own?.[method] !== 'function');
  if (missing.length > 0)
    throw new InputError(`Error regarding cache-flag config: store: The factory's result lacks ${missing.join(', ')}.`);
  return withTimeouts(own as Store, timeout);
}
