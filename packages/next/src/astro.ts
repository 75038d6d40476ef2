/**
 * The adapter for Astro 7's route cache. In that cache the last `maxAge` wins, and any later `cache.set()` undoes
 * `cache.set(false)`. So this adapter wraps `set` for the rest of the request, and holds later calls to its limit.
 */
import { cachingOf, createPurgeHandler, TAGS_ON_A_PAGE, type WebhookOptions } from './core/index.js';

/** The members of the `Astro` global, or of an endpoint's context, that this adapter uses. */
export interface AstroContext {
  readonly request: Request;
  readonly cache: {
    readonly options: { readonly maxAge?: number; readonly swr?: number; readonly tags?: readonly string[] };
    set(input: false | { tags?: string[]; maxAge?: number; swr?: number }): void;
    invalidate(input: { tags: string[] }): Promise<void>;
  };
}

type Cache = AstroContext['cache'];

/** Each request's cache → the seconds for which its page may be served, or 0 after an opt-out. */
const limits = new WeakMap<Cache, number>();

function lowerLimit(cache: Cache, seconds: number): void {
  if (!limits.has(cache)) enforceLimit(cache);
  limits.set(cache, Math.min(seconds, limits.get(cache) ?? Infinity));
}

function enforceLimit(cache: Cache): void {
  const set = cache.set.bind(cache);
  cache.set = (input) => {
    if (input === false) limits.set(cache, 0);
    const limit = limits.get(cache) ?? 0;
    if (limit === 0) return set(false);
    set(input);
    const maxAge = Math.min(cache.options.maxAge ?? limit, limit);
    const { swr } = cache.options;
    set({ maxAge, swr: swr && Math.min(swr, limit - maxAge) });
  };
}

/** Keeps the page out of the route cache, whatever is called afterwards. */
export function optOut({ cache }: AstroContext): void {
  lowerLimit(cache, 0);
  cache.set(false);
}

/**
 * Caches the page under the tags of a Strapi response, and for no longer than any response that the page uses may be
 * cached. Returns `response`.
 */
export function cacheBy({ cache }: AstroContext, response: Response): Response {
  const caching = cachingOf(response, { maxTags: TAGS_ON_A_PAGE - (cache.options.tags?.length ?? 0) });
  lowerLimit(cache, caching?.maxAge ?? 0);
  cache.set({ tags: caching?.tags });
  return response;
}

/** Returns the `POST` handler of an Astro endpoint that receives Strapi's purge webhook. */
export const createWebhookEndpoint =
  (options: WebhookOptions) =>
  ({ request, cache }: AstroContext): Promise<Response> =>
    createPurgeHandler(options, ({ tags }) => cache.invalidate({ tags }))(request);
