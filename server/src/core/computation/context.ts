import { AsyncLocalStorage } from 'node:async_hooks';

import type { Batch } from '../invalidation/batch';
import type { Scope } from './scope';
import type { Flight } from './single-flight';

/** The caller's open transaction, as far as it is known. */
export interface CallerTransaction {
  readonly open: boolean;
  /** Stands for its database connection. */
  readonly connection: Promise<object>;
}

/** What follows a call through its awaits. One storage holds it all, since each one slows every promise. */
export interface Context {
  readonly scope?: Scope;
  /** Database work here is not the scope's concern. Flags and inner fragments still are. */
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

/** For a pool or a queue that serves all requests. To wait for it is not to share another request's result. */
export const asPlumbing = <T>(block: () => T): T => runWith(PLUMBING, block);

/** Awaits inside the context, because a knex builder that the block returns only runs once it is awaited. */
export function awaitWith<T>(change: Context, block: () => T | PromiseLike<T>): Promise<T> {
  return runWith(change, async () => await block());
}
