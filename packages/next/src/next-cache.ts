import type { Answer, StrapiRequest } from './send.js';

/**
 * Implemented by cache-components.ts and data-cache.ts. The `imports` of package.json choose between them, by whether
 * `cacheComponents` is on.
 */
export interface NextCache {
  /**
   * Gets the response from the cache or from Strapi, gives the page at most `maxTags` tags for it, and returns the
   * response with the tags.
   */
  load(request: StrapiRequest, maxTags: number): Promise<Answer & { tags: string[] }>;
  /** Cuts the current page's lifetime to one second. */
  shortenPage(): Promise<void>;
}
