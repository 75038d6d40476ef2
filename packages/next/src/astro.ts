/**
 * The adapter for Astro 7's route cache. In that cache the last `maxAge` wins, and any later `cache.set()` undoes
 * `cache.set(false)`.
 */
import { cachingOf, createPurgeHandler, TAGS_ON_A_PAGE, type WebhookOptions } from './core/index.js';

/** The members of the `Astro` global, or of an endpoint's context, that this adapter uses. */
export interface AstroContext {
  readonly request: Request;
  readonly cache: {
    readonly options: { readonly maxAge?: number; readonly tags?: readonly string[] };
    set(input: false | { tags: string[]; maxAge: number }): void;
    invalidate(input: { tags: string[] }): Promise<void>;
  };
}

const optedOut = new WeakSet<object>();
const tagged = new WeakSet<object>();

/** Keeps the page out of the route cache, even if `cacheBy` is called afterwards. */
export function optOut({ cache }: AstroContext): void {
  optedOut.add(cache);
  cache.set(false);
}

/**
 * Caches the page under the tags of a Strapi response, and for no longer than any response that the page uses may be
 * cached. Returns `response`.
 */
export function cacheBy(context: AstroContext, response: Response): Response {
  const { cache } = context;
  const { tags = [], maxAge = Infinity } = cache.options;
  const caching = cachingOf(response, { maxTags: TAGS_ON_A_PAGE - tags.length });
  // Only `cache.set(false)` removes tags, so a page that was tagged and now has no tags has opted out.
  const hasOptedOut = optedOut.has(cache) || (tagged.has(cache) && tags.length === 0);
  if (!caching || hasOptedOut) optOut(context);
  else cache.set({ tags: caching.tags, maxAge: Math.min(maxAge, caching.maxAge) });
  tagged.add(cache);
  return response;
}

/** Returns the `POST` handler of an Astro endpoint that receives Strapi's purge webhook. */
export const createWebhookEndpoint =
  (options: WebhookOptions) =>
  ({ request, cache }: AstroContext): Promise<Response> =>
    createPurgeHandler(options, ({ tags }) => cache.invalidate({ tags }))(request);
