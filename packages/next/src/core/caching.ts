/** The most tags to give one page. Vercel keeps 128 for a page, and Next.js adds a few of its own for the route. */
export const TAGS_ON_A_PAGE = 120;

/** `verifyWebhook` adds this tag to every purge, so it can stand in for any of Strapi's tags. */
export const ANY_CHANGE = 'cache-flag.any';

/** The longest that a response is cached, so that a lost webhook does not leave it stale forever. */
export const LONGEST_SECONDS = 86_400;

export interface Caching {
  /** Invalidate the cached response, and pages rendered from it, when a webhook lists one of these tags. */
  readonly tags: string[];
  /** Whole seconds from now for which the response may be cached, a day at most. */
  readonly maxAge: number;
  /** The response's expiry from its `Cache-Flag-Expires` header, in milliseconds since 1970. */
  readonly expiresAt: number;
}

/**
 * How a Strapi response may be cached, or `undefined` if it must not be. Its headers offer several lists of tags, from
 * precise to coarse. The result has the first list with at most `maxTags` tags, or only `ANY_CHANGE` if none fits.
 */
export function cachingOf(
  { headers }: Pick<Response, 'headers'>,
  { maxTags = TAGS_ON_A_PAGE } = {},
): Caching | undefined {
  const all = headers.get('Cache-Flag-Tags');
  const expiresAt = Date.parse(headers.get('Cache-Flag-Expires') ?? '');
  const maxAge = Math.min(LONGEST_SECONDS, Math.floor((expiresAt - Date.now()) / 1000));
  if (!all || !(maxAge >= 1)) return undefined;

  const lists = [all, ...(headers.get('Cache-Flag-Fewer-Tags')?.split(';') ?? [])].map((list) => list.split(','));
  return { tags: lists.find(({ length }) => length <= maxTags) ?? [ANY_CHANGE], maxAge, expiresAt };
}
