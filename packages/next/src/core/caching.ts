/** The most tags to give one page. Vercel keeps 128 for a page, and Next.js adds a few of its own for the route. */
export const TAGS_ON_A_PAGE = 120;

/** `verifyWebhook` adds this tag to every purge, so it can stand in for any of Strapi's tags. */
export const ANY_CHANGE = 'cache-flag.any';

/** The longest that a response is cached, so that a lost webhook does not leave it stale forever. */
const LONGEST_SECONDS = 86_400;

export interface Caching {
  /** Invalidate the cached response, and pages rendered from it, when a webhook lists one of these tags. */
  readonly tags: string[];
  /** Whole seconds from now for which the response may be cached, a day at most. */
  readonly maxAge: number;
  /** The same limit, in milliseconds since 1970. */
  readonly expiresAt: number;
}

export interface CachingOptions {
  /** Default: 120. */
  readonly maxTags?: number;
  /**
   * Whether an answer for one visitor, such as a signed-in user, may be cached. Set it only if your cache's key has the
   * credentials that were sent to Strapi.
   */
  readonly allowsPersonal?: boolean;
}

/**
 * How a Strapi response may be cached, or `undefined` if it must not be. Its headers offer several lists of tags, from
 * precise to coarse. The result has the first list with at most `maxTags` tags, or only `ANY_CHANGE` if none fits.
 */
export function cachingOf(
  { headers }: Pick<Response, 'headers'>,
  { maxTags = TAGS_ON_A_PAGE, allowsPersonal = false }: CachingOptions = {},
): Caching | undefined {
  const all = headers.get('Cache-Flag-Tags');
  const now = Date.now();
  const expiresAt = Math.min(Date.parse(headers.get('Cache-Flag-Expires') ?? ''), now + LONGEST_SECONDS * 1000);
  const maxAge = Math.floor((expiresAt - now) / 1000);
  if (!all || !(maxAge >= 1) || (headers.has('Cache-Flag-Personal') && !allowsPersonal)) return undefined;

  const lists = [all, ...(headers.get('Cache-Flag-Fewer-Tags')?.split(';') ?? [])].map((list) => list.split(','));
  return { tags: lists.find(({ length }) => length <= maxTags) ?? [ANY_CHANGE], maxAge, expiresAt };
}
