import { cacheLife, cacheTag } from 'next/cache';
import { cache } from 'react';

import { lifetimeOf, SHORTEST } from './lifetime.js';
import { type Answer, send, type StrapiRequest } from './send.js';
import { ANY_CHANGE, chooseTags, TAGS_ON_A_PAGE } from './tags.js';

async function load(request: StrapiRequest, room: number): Promise<Answer & { tags: string[] }> {
  'use cache';
  const { status, text, headers } = await send(request);
  const chosen = chooseTags(headers, room);
  const lifetime = chosen && lifetimeOf(headers, Date.now());
  const tags = chosen && lifetime ? chosen : [ANY_CHANGE];
  cacheTag(...tags);
  cacheLife(lifetime ?? SHORTEST);
  return { status, text, tags };
}

/** A page lives as long as the shortest of the cached values that it uses. */
async function shortenPage(): Promise<void> {
  'use cache';
  cacheLife(SHORTEST);
  return Promise.resolve();
}

/** React gives each render a set of its own. */
const tagsOfPage = cache(() => new Set<string>());

/** Fetches through the cache of Next.js, with at most `room` tags. */
export async function sendCached(request: StrapiRequest, room: number): Promise<Answer> {
  const used = tagsOfPage();
  const answer = await load(request, room);
  const didFit = used.size <= TAGS_ON_A_PAGE;
  for (const tag of answer.tags) used.add(tag);

  // The host may drop the tags that are too many, and the page would miss their changes.
  if (didFit && used.size > TAGS_ON_A_PAGE) {
    console.warn(
      `cache-flag-next: With ${new URL(request.url).pathname} a page has more than ${TAGS_ON_A_PAGE} tags, so it is ` +
        'not kept. Raise `fetchesPerPage`, or give some of its fetches a lower `maxTags`.',
    );
    await shortenPage();
  }
  return answer;
}
