/** Vercel keeps 128 tags of a page, and Next.js adds a few of its own for the route. */
export const TAGS_ON_A_PAGE = 120;

/** Every webhook has this tag, so it can stand in for any of Strapi's. */
export const ANY_CHANGE = 'cache-flag.any';

/** So that a webhook which never arrived does not count forever. */
export const LONGEST_SECONDS = 86_400;

export interface Caching {
  /** Drop the answer, and what was made of it, when a webhook names one of these. */
  readonly tags: string[];
  /** Whole seconds from now for which it may be kept, a day at most. */
  readonly maxAge: number;
  /** When Strapi says that it expires, in milliseconds since 1970. */
  readonly expiresAt: number;
}

/**
 * How an answer of Strapi may be kept, or `undefined` if it must not be. The tags are the most precise of the answer's
 * lists that has at most `maxTags`.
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
