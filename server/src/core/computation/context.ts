import { AsyncLocalStorage } from 'node:async_hooks';

import type { Batch } from '../invalidation/batch';
import type { Scope } from './scope';
import type { Flight } from './single-flight';

/** The caller's open transaction, as far as it is known. */
export interface CallerTransaction {
  readonly open: boolean;
  /** An object that identifies the transaction's database connection. */
  readonly connection: Promise<object>;
}

/** The plugin's async context. It is all in one `AsyncLocalStorage`, since each storage slows every promise. */
export interface Context {
  readonly scope?: Scope;
  /** Inside `cache.untracked`: queries are not recorded in the scope. Flags and inner fragments still are. */
  readonly untracked?: boolean;
  /** See `asPlumbing`. */
  readonly isPlumbing?: boolean;
  readonly flight?: Flight;
  readonly batch?: Batch;
  readonly transaction?: CallerTransaction;
}

const NONE: Context = {};
const storage = new AsyncLocalStorage<Context>();

export function currentContext(): Context {
  return storage.getStore() ?? NONE;
}

/** The scope that the current database work belongs to. */
export function trackingScope(): Scope | undefined {
  const { scope, untracked } = currentContext();
  return untracked ? undefined : scope;
}

export function runWith<T>(change: Context, block: () => T): T {
  return storage.run({ ...currentContext(), ...change }, block);
}

const PLUMBING: Context = { isPlumbing: true };

/**
 * Runs code of a pool or queue that serves all requests, so that awaiting it is not taken for sharing another request's
 * result (see sharing.ts).
 */
export const asPlumbing = <T>(block: () => T): T => runWith(PLUMBING, block);

/** Awaits inside the context, because a knex builder that the block returns only runs once it is awaited. */
export function awaitWith<T>(change: Context, block: () => T | PromiseLike<T>): Promise<T> {
  return runWith(change, async () => await block());
}
