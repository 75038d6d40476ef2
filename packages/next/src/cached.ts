import { cache } from 'react';

import { nextCache } from '#next-cache';

import { TAGS_ON_A_PAGE } from './core/index.js';
import type { Answer, StrapiRequest } from './send.js';

/** The tags that the page has collected so far. React's `cache` gives each render its own set. */
const tagsOfPage = cache(() => new Set<string>());

/** Fetches through the cache of Next.js. */
export async function sendCached(request: StrapiRequest, maxTags: number): Promise<Answer> {
  const used = tagsOfPage();
  const answer = await nextCache.load(request, maxTags);
  const didFit = used.size <= TAGS_ON_A_PAGE;
  for (const tag of answer.tags) used.add(tag);

  // The hosting platform may drop tags over its limit, and a purge of a dropped tag would not reach the page.
  if (didFit && used.size > TAGS_ON_A_PAGE) {
    console.warn(
      `cache-flag-next: With ${new URL(request.url).pathname} a page has more than ${TAGS_ON_A_PAGE} tags, so it is ` +
        'not kept. Raise `fetchesPerPage`, or give some of its fetches a lower `maxTags`.',
    );
    await nextCache.shortenPage();
  }
  return answer;
}
