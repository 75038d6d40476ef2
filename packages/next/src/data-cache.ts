/**
 * The data cache of Next.js 15, and of 16 without `cacheComponents`. `unstable_cache` wants its tags before it runs, and
 * Strapi names them only in its answer. So reading, fetching and storing are separate calls, and an answer is stored
 * under exactly its own tags. A callback that throws leaves the cache as it was.
 */
import { unstable_cache } from 'next/cache';

import { ANY_CHANGE, cachingOf } from './core/index.js';
import { revalidateFor, SHORTEST } from './lifetime.js';
import type { NextCache } from './next-cache.js';
import { type Answer, send, type StrapiRequest } from './send.js';
import { webhooks } from './webhook-count.js';

const REMEMBERED_REQUESTS = 5000;
const MOST_FETCHES = 3;
/** Next.js refuses values over 2 MB, and escapes the text twice. */
const LONGEST_TEXT = 1_000_000;

interface Kept extends Answer {
  readonly tags: string[];
  /** 0 for an answer that may not be kept. */
  readonly expiresAt: number;
}

/** Key → the tags of its latest answer, oldest first. A process that lacks them fetches. */
const tagsByKey = new Map<string, string[]>();

/** Carries a result out of a callback of `unstable_cache` without storing it. */
class Unstored extends Error {
  constructor(readonly result?: Kept) {
    super('Not for the cache');
  }
}

/** The callback's text is part of the key, so every call must come through here. */
function callCache(key: string[], options: Parameters<typeof unstable_cache>[2], run: () => Promise<Kept>) {
  return unstable_cache(() => run(), ['cache-flag', ...key], options)().catch((error: unknown) => {
    if (error instanceof Unstored) return error.result;
    throw error;
  });
}

const nothing = (): Promise<Kept> => Promise.reject(new Unstored());

/** Next.js gives the page the tags and the lifetime of each call, whether or not that stores anything. */
async function markPage(tags: string[], revalidate: number): Promise<void> {
  await callCache(['page'], { tags, revalidate }, nothing);
}

/** Next.js dates a value when it is stored, so it would miss a webhook that came while the answer was on its way. */
async function fetchBetweenWebhooks(request: StrapiRequest, maxTags: number): Promise<Kept> {
  for (let fetches = 1; ; fetches += 1) {
    const { count } = webhooks;
    const { status, text, headers } = await send(request);
    const isOvertaken = count !== webhooks.count;
    if (isOvertaken && fetches < MOST_FETCHES) continue;
    const { tags = [ANY_CHANGE], expiresAt = 0 } = (!isOvertaken && cachingOf({ headers }, { maxTags })) || {};
    return { status, text, tags, expiresAt };
  }
}

/** Inside a callback, a fetch does not make the page dynamic, and a second call replaces its value without reading it. */
function fetchAndStore(key: string, request: StrapiRequest, maxTags: number): Promise<Kept | undefined> {
  return callCache(['fetch'], {}, async () => {
    const answer = await fetchBetweenWebhooks(request, maxTags);
    const { tags, expiresAt, text } = answer;
    tagsByKey.delete(key);
    if (expiresAt > 0 && text.length <= LONGEST_TEXT) {
      await callCache([key, ...tags], { tags }, () => Promise.resolve(answer));
      tagsByKey.set(key, tags);
      const [oldest = key] = tagsByKey.keys();
      if (tagsByKey.size > REMEMBERED_REQUESTS) tagsByKey.delete(oldest);
    }
    throw new Unstored(answer);
  });
}

async function load(request: StrapiRequest, maxTags: number): Promise<Answer & { tags: string[] }> {
  const key = JSON.stringify([request, maxTags]);
  const known = tagsByKey.get(key) ?? [];
  // It has no `revalidate`, with which Next.js would serve a value once more after its time.
  const kept = known.length > 0 ? await callCache([key, ...known], { tags: known }, nothing) : undefined;
  const answer = kept && kept.expiresAt > Date.now() ? kept : await fetchAndStore(key, request, maxTags);
  if (!answer) throw new Error('cache-flag-next: This version of Next.js has not run the fetch.');

  await markPage(answer.tags, revalidateFor(answer.expiresAt));
  return { status: answer.status, text: answer.text, tags: [...known, ...answer.tags] };
}

export const nextCache: NextCache = { load, shortenPage: () => markPage([], SHORTEST) };
