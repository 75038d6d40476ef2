/**
 * The `NextCache` for Next.js 16 with `cacheComponents`. Without that option, a file with `'use cache'` does not build.
 */
import { cacheLife, cacheTag } from 'next/cache';

import { ANY_CHANGE } from './core/index.js';
import { cachingFor, revalidateFor, SHORTEST } from './lifetime.js';
import type { NextCache } from './next-cache.js';
import { send, type StrapiRequest } from './send.js';

/**
 * The lowest `stale` and `expire`, in seconds, with which Next.js prerenders a cached value. Below either, a static
 * page that uses the value fails.
 */
const LEAST_STALE = 30;
const LEAST_EXPIRE = 300;

const lifeOf = (revalidate: number) => ({ stale: LEAST_STALE, revalidate, expire: Math.max(LEAST_EXPIRE, revalidate) });

async function load(request: StrapiRequest, maxTags: number) {
  'use cache';
  const answer = await send(request);
  const caching = cachingFor(answer, maxTags);
  const tags = caching?.tags ?? [ANY_CHANGE];
  cacheTag(...tags);
  cacheLife(lifeOf(caching ? revalidateFor(caching.expiresAt) : SHORTEST));
  return { status: answer.status, text: answer.text, tags };
}

/** Shortens the page's lifetime by using a short-lived cached value: a page expires with the first of its values. */
async function shortenPage(): Promise<void> {
  'use cache';
  cacheLife(lifeOf(SHORTEST));
  return Promise.resolve();
}

export const nextCache: NextCache = { load, shortenPage };
