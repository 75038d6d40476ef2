import type { Core } from '@strapi/strapi';

import { awaitWith, currentContext } from '../core/computation/context';
import { type CacheRules, type FragmentOptions, parseRules } from '../core/fragments/options';
import { ALL } from '../core/invalidation/invalidation';
import { type Flags, parseFlags } from '../core/tags/flags';
import { currentContextOf } from '../host/koa';
import { setResponseRules } from '../http/cache/response-computation';
import { findRuntime, runtimeOf } from '../runtime';

export type CacheService = {
  /** Returns the cached value, or computes and stores it. */
  fragment<T>(options: FragmentOptions, compute: () => T | PromiseLike<T>): Promise<T>;
  /** Ends whatever carries one of these flags. Rejects if the store does not confirm. */
  invalidate(flags: Flags): Promise<void>;
  /** Fires the source flags and dynamic flags of an element, and ends what was read from its type. */
  invalidateElement(uid: string, entry: { id?: number | string; documentId?: string }): Promise<void>;
  /** Ends every fragment and response, cold ones too. */
  invalidateAll(): Promise<void>;
  /** Merges the invalidations of a block into one, made when it ends or throws. */
  batch<T>(block: () => T | PromiseLike<T>): Promise<T>;
  /** Adds flags to the enclosing fragment or response. */
  flag(flags: Flags): void;
  /** Database reads in the block are not dependencies. */
  untracked<T>(block: () => T | PromiseLike<T>): Promise<T>;
  /** Sets how the current response is cached. `false` keeps it out of the cache. */
  response(rules: CacheRules | false): void;
};

export function createCacheService({ strapi }: { strapi: Core.Strapi }): CacheService {
  return {
    fragment: async (options, compute) => runtimeOf(strapi).fragments.fragment(options, compute),
    invalidate: async (flags) => runtimeOf(strapi).content.invalidate({ flags: parseFlags(flags), tags: [] }),
    invalidateElement: async (uid, entry) => runtimeOf(strapi).content.invalidateElement(uid, entry),
    invalidateAll: async () => runtimeOf(strapi).content.invalidate(ALL),
    batch: async (block) => runtimeOf(strapi).invalidator.batch(block),
    untracked: (block) => awaitWith({ untracked: true }, block),
    response(rules) {
      const parsed = rules === false ? false : parseRules(rules);
      const ctx = currentContextOf(strapi);
      if (ctx) setResponseRules(ctx, parsed);
    },
    flag(flags) {
      const parsed = parseFlags(flags);
      findRuntime(strapi)?.statistics.noteFlags(parsed);
      currentContext().scope?.flag(parsed);
    },
  };
}
