/**
 * The `NextCache` for Next.js 15, and for 16 without `cacheComponents`. `unstable_cache` needs the tags before its
 * callback runs, but Strapi sends them only with the response. So reading, fetching and storing are separate calls of
 * `unstable_cache`, and a response is stored under exactly its own tags. A callback that throws stores nothing.
 */
import { unstable_cache } from 'next/cache';

import { ANY_CHANGE } from './core/index.js';
import { cachingFor, revalidateFor, SHORTEST } from './lifetime.js';
import type { NextCache } from './next-cache.js';
import { type Answer, send, type StrapiRequest } from './send.js';
import { webhooks } from './webhook-count.js';

const REMEMBERED_REQUESTS = 5000;
const MOST_FETCHES = 3;
/** The longest response body to store. Next.js refuses values over 2 MB, and JSON-escapes the body twice. */
const LONGEST_TEXT = 1_000_000;

interface Kept extends Answer {
  readonly tags: string[];
  /** In milliseconds since 1970, or 0 for a response that must not be cached. */
  readonly expiresAt: number;
  readonly fetchedAt: number;
}

/**
 * Request key → its latest response, oldest key first. The tags are needed to look that response up, so a process that
 * lacks them fetches from Strapi. The time tells it from an older one, which stays where Next.js skips the write, as it
 * does in Draft Mode.
 */
const latestByKey = new Map<string, Pick<Kept, 'tags' | 'fetchedAt'>>();

/** Carries a result out of a callback of `unstable_cache` without storing it. */
class Unstored extends Error {
  constructor(readonly result?: Kept) {
    super('Not for the cache');
  }
}

/**
 * `unstable_cache` includes its callback's source text in the cache key, so reads and writes must all use this wrapper.
 */
function callCache(key: string[], options: Parameters<typeof unstable_cache>[2], run: () => Promise<Kept>) {
  return unstable_cache(() => run(), ['cache-flag', ...key], options)().catch((error: unknown) => {
    if (error instanceof Unstored) return error.result;
    throw error;
  });
}

const nothing = (): Promise<Kept> => Promise.reject(new Unstored());

/**
 * Gives the page these tags and this lifetime. Next.js takes both from every `unstable_cache` call, even one that
 * stores nothing.
 */
async function markPage(tags: string[], revalidate: number): Promise<void> {
  await callCache(['page'], { tags, revalidate }, nothing);
}

/**
 * Fetches again if a webhook arrived during the fetch. Next.js timestamps a value when it is stored, so that webhook
 * would not invalidate the possibly stale response.
 */
async function fetchBetweenWebhooks(request: StrapiRequest, maxTags: number): Promise<Kept> {
  for (let fetches = 1; ; fetches += 1) {
    const { count } = webhooks;
    const fetchedAt = Date.now();
    // Without a signal, Next.js answers a repeated GET within one render with its first response.
    const { status, text, headers } = await send(request, new AbortController().signal);
    const isOvertaken = count !== webhooks.count;
    if (isOvertaken && fetches < MOST_FETCHES) continue;
    const { tags = [ANY_CHANGE], expiresAt = 0 } = (!isOvertaken && cachingFor({ headers }, maxTags)) || {};
    return { status, text, tags, expiresAt, fetchedAt };
  }
}

/**
 * Runs inside an `unstable_cache` callback, where a fetch does not make the page dynamic, and where a nested
 * `unstable_cache` call overwrites its cached value without reading it.
 */
function fetchAndStore(key: string, request: StrapiRequest, maxTags: number): Promise<Kept | undefined> {
  return callCache(['fetch'], {}, async () => {
    const answer = await fetchBetweenWebhooks(request, maxTags);
    const { tags, expiresAt, fetchedAt, text } = answer;
    latestByKey.delete(key);
    if (expiresAt > 0 && text.length <= LONGEST_TEXT) {
      await callCache([key, ...tags], { tags }, () => Promise.resolve(answer));
      latestByKey.set(key, { tags, fetchedAt });
      const [oldest = key] = latestByKey.keys();
      if (latestByKey.size > REMEMBERED_REQUESTS) latestByKey.delete(oldest);
    }
    throw new Unstored(answer);
  });
}

async function load(request: StrapiRequest, maxTags: number): Promise<Answer & { tags: string[] }> {
  const key = JSON.stringify([request, maxTags]);
  const { tags: known = [], fetchedAt = 0 } = latestByKey.get(key) ?? {};
  // This lookup sets no `revalidate`, because Next.js would then serve an expired response once more.
  const kept = known.length > 0 ? await callCache([key, ...known], { tags: known }, nothing) : undefined;
  const isUsable = kept && kept.fetchedAt >= fetchedAt && kept.expiresAt > Date.now();
  const answer = isUsable ? kept : await fetchAndStore(key, request, maxTags);
  if (!answer) throw new Error('cache-flag-next: This version of Next.js has not run the fetch.');

  await markPage(answer.tags, revalidateFor(answer.expiresAt));
  return { status: answer.status, text: answer.text, tags: [...known, ...answer.tags] };
}

export const nextCache: NextCache = { load, shortenPage: () => markPage([], SHORTEST) };
