import type { Core } from '@strapi/strapi';

import { type Settings, sharesOf } from '../config';
import type { StoreFactory } from '../config/types';
import type { BuiltInStore } from '../core/store/built-in-store';
import type { Store } from '../core/store/store';
import { InputError } from '../core/support/errors';
import type { Logger } from '../core/support/logger';
import type { OwnConnections } from '../database/own';
import { unregisteredWriters, type Writers } from '../database/writers';
import { isInMemory } from '../host/knex/facts';
import { DatabaseStore } from './database';
import type { OnInvalidated } from './local/local-fragments';
import { createMemoryStore } from './memory';
import { createNoneStore } from './none';
import { withTimeouts } from './with-timeouts';

const REQUIRED_METHODS = ['position', 'holds', 'get', 'set', 'invalidate'] as const;

export interface CreatedStore {
  readonly store: BuiltInStore;
  readonly writers: Writers;
}

interface Parts {
  readonly strapi: Core.Strapi;
  readonly connections: OwnConnections;
  readonly log: Logger;
  readonly onInvalidated: OnInvalidated;
}

const ONE_PROCESS = unregisteredWriters(() => () => true);

/** For stores without writer registrations. Only SQLite can then show that no other process has committed. */
function unknownWriters({ sqlite }: OwnConnections): Writers {
  return unregisteredWriters(() => {
    const before = sqlite?.foreignCommits();
    return () => before !== undefined && before === sqlite?.foreignCommits();
  });
}

export async function createStore(settings: Settings, parts: Parts): Promise<CreatedStore> {
  const { store, redis, prefix, storeTimeoutMs: timeout } = settings;
  const { strapi, connections, onInvalidated } = parts;
  const maxSize = sharesOf(settings).store;
  if (typeof store === 'function')
    return { store: await createCustomStore(store, strapi, timeout), writers: unknownWriters(connections) };
  if (store === 'none') return { store: createNoneStore(), writers: ONE_PROCESS };
  if (store === 'memory' || isInMemory(strapi))
    return { store: createMemoryStore({ maxSize, onInvalidated }), writers: ONE_PROCESS };

  const options = { ...parts, maxSize, timeout };
  const made =
    store === 'redis' && redis
      ? new (await import('./redis/index.js')).RedisStore({ ...options, redis, prefix })
      : new DatabaseStore({ ...options, keepsHistory: false });
  return { store: made, writers: made.writers ?? unknownWriters(connections) };
}

async function createCustomStore(factory: StoreFactory, strapi: Core.Strapi, timeout: number): Promise<Store> {
  const own = (await factory({ strapi })) as Partial<Store> | undefined;
  const missing = REQUIRED_METHODS.filter((method) => typeof own?.[method] !== 'function');
  if (missing.length > 0)
    throw new InputError(`Error regarding cache-flag config: store: The factory's result lacks ${missing.join(', ')}.`);
  return withTimeouts(own as Store, timeout);
}
