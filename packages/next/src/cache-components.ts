/** The cache of Next.js 16 with `cacheComponents`. Without that option, a file with these directives does not build. */
import { cacheLife, cacheTag } from 'next/cache';

import { ANY_CHANGE, cachingOf } from './core/index.js';
import { revalidateFor, SHORTEST } from './lifetime.js';
import type { NextCache } from './next-cache.js';
import { send, type StrapiRequest } from './send.js';

/** Below either of these Next.js does not prerender a value, and a static page that uses it fails. */
const LEAST_STALE = 30;
const LEAST_EXPIRE = 300;

const lifeOf = (revalidate: number) => ({ stale: LEAST_STALE, revalidate, expire: Math.max(LEAST_EXPIRE, revalidate) });

async function load(request: StrapiRequest, maxTags: number) {
  'use cache';
  const answer = await send(request);
  const caching = cachingOf(answer, { maxTags });
  const tags = caching?.tags ?? [ANY_CHANGE];
  cacheTag(...tags);
  cacheLife(lifeOf(caching ? revalidateFor(caching.expiresAt) : SHORTEST));
  return { status: answer.status, text: answer.text, tags };
}

/** A page lives as long as the shortest of the cached values that it uses. */
async function shortenPage(): Promise<void> {
  'use cache';
  cacheLife(lifeOf(SHORTEST));
  return Promise.resolve();
}

export const nextCache: NextCache = { load, shortenPage };
