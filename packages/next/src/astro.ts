/** For Astro 7's route cache, in which the last `maxAge` wins and any later call undoes an opt-out. */
import { cachingOf, createPurgeHandler, TAGS_ON_A_PAGE, type WebhookOptions } from './core/index.js';

/** What this uses of `Astro`, or of an endpoint's context. */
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

/** The page is not kept, whatever it fetches afterwards. */
export function optOut({ cache }: AstroContext): void {
  optedOut.add(cache);
  cache.set(false);
}

/** Keeps the page under the response's tags, and no longer than any of its responses. Returns the response. */
export function cacheBy(context: AstroContext, response: Response): Response {
  const { cache } = context;
  const { tags = [], maxAge = Infinity } = cache.options;
  const caching = cachingOf(response, { maxTags: TAGS_ON_A_PAGE - tags.length });
  // Only `cache.set(false)` removes tags.
  const hasOptedOut = optedOut.has(cache) || (tagged.has(cache) && tags.length === 0);
  if (!caching || hasOptedOut) optOut(context);
  else cache.set({ tags: caching.tags, maxAge: Math.min(maxAge, caching.maxAge) });
  tagged.add(cache);
  return response;
}

/** Returns the `POST` of an endpoint. */
export const createWebhookEndpoint =
  (options: WebhookOptions) =>
  ({ request, cache }: AstroContext): Promise<Response> =>
    createPurgeHandler(options, ({ tags }) => cache.invalidate({ tags }))(request);
