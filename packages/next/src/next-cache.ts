import type { Answer, StrapiRequest } from './send.js';

/** One of the two caches of Next.js. The `imports` of package.json choose it, by whether `cacheComponents` is on. */
export interface NextCache {
  /** Gives the page at most `maxTags` tags for the answer, and returns them with it. */
  load(request: StrapiRequest, maxTags: number): Promise<Answer & { tags: string[] }>;
  /** Has the page rendered again after a second. */
  shortenPage(): Promise<void>;
}
