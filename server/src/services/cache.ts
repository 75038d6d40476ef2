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
  /** Invalidates whatever carries one of these flags. Rejects if the store does not confirm. */
  invalidate(flags: Flags): Promise<void>;
  /** Invalidates the source flags and dynamic flags of an entry, media file or user, and whatever read its type. */
  invalidateElement(uid: string, entry: { id?: number | string; documentId?: string }): Promise<void>;
  /** Invalidates every fragment and cached response, including those without flags. */
  invalidateAll(): Promise<void>;
  /** Merges the invalidations of a block into one, which is sent when the block returns or throws. */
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
