/**
 * Tells a request's read listener when code reads an `AsyncLocalStorage`, and names each storage so that its value can
 * be compared in a later request. Wraps `getStore`, so a reference to that method taken earlier is not covered.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';

import { LRUCache } from 'lru-cache';

import { currentContext } from '../../core/computation/context';
import { defineHook, verify } from '../hook';
import { currentContextOf } from '../koa';
import { probeContext } from '../probes';
import { type AsyncStore, findTaps, tapsOf } from '../request/taps';
import { firstRequestContextOf } from './connections';

/** Prefixes the names of storages, because two processes cannot agree on which storage a name means. */
export const THIS_PROCESS = randomBytes(9).toString('base64url');

const names = new WeakMap<AsyncStore, string>();
const byName = new LRUCache<string, AsyncStore>({ max: 1000 });
let named = 0;

export function nameOfStore(storage: AsyncStore): string {
  const name = names.get(storage) ?? `${THIS_PROCESS}.${(named += 1)}`;
  names.set(storage, name);
  byName.set(name, storage);
  return name;
}

export const storeNamed = (name: string): AsyncStore | undefined => byName.get(name);

let outsideRequests = AsyncLocalStorage.snapshot();

/** The storage's default value, or the value that it was given while the app started. */
export const valueOutsideRequests = (storage: AsyncStore): unknown => outsideRequests(() => storage.getStore());

/**
 * Whether the storage was given a value before any `request` listener ran. Only instrumentation of Node's HTTP server,
 * such as a tracer, can do that.
 */
export function isEnteredByServer(storage: AsyncStore, socket: object): boolean {
  const context = firstRequestContextOf(socket);
  return context !== undefined && context.runInAsyncScope(() => storage.getStore()) !== valueOutsideRequests(storage);
}

/** `atStart` runs a function in the context in which the server was started. */
export const asyncStoresHook = defineHook({
  name: 'async-stores',
  feature: 'responses',
  install({ strapi, patches }, atStart: typeof outsideRequests) {
    outsideRequests = atStart;
    // Strapi's and the plugin's own storages do not count. The three calls below the wrapper reveal which they are.
    const own = new WeakSet<AsyncStore>();
    let isLearning = true;
    patches.wrap(
      AsyncLocalStorage.prototype,
      'getStore',
      (getStore) =>
        function (this: AsyncStore): unknown {
          if (isLearning) own.add(this);
          const taps = own.has(this) ? undefined : findTaps(currentContextOf(strapi));
          const listener = taps?.listener;
          if (listener?.readAsyncStore) taps?.quietly(() => listener.readAsyncStore?.(this));
          return getStore.call(this);
        },
    );
    currentContextOf(strapi);
    strapi.db.inTransaction();
    currentContext();
    isLearning = false;

    return {
      async prove() {
        const [ctx, storage, read] = [probeContext(strapi), new AsyncLocalStorage(), [] as AsyncStore[]];
        const ignore = (): void => undefined;
        tapsOf(ctx).listener = {
          read: ignore,
          wrote: ignore,
          readPrivate: ignore,
          readAsyncStore: (it) => read.push(it),
        };
        await strapi.requestContext.run(ctx, () =>
          Promise.resolve(void [storage.getStore(), strapi.db.inTransaction()]),
        );
        verify(read.length === 1 && read[0] === storage, 'the read of a storage went unseen');
      },
    };
  },
});
