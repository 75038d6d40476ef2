/** In seconds, as `cacheLife` takes them. */
export interface Lifetime {
  readonly stale: number;
  readonly revalidate: number;
  readonly expire: number;
}

/** Below either of these Next.js does not prerender a value, and a static page that uses it fails. */
const LEAST_STALE = 30;
const LEAST_EXPIRE = 300;
/** So that a webhook which never arrived does not count forever. */
const LONGEST = 86_400;

/** The least that does not break a static page. */
export const SHORTEST: Lifetime = { stale: LEAST_STALE, revalidate: 1, expire: LEAST_EXPIRE };

/** `undefined` if Strapi does not allow the answer to be kept. */
export function lifetimeOf(headers: Headers, now: number): Lifetime | undefined {
  const remaining = (Date.parse(headers.get('Cache-Flag-Expires') ?? '') - now) / 1000;
  if (!(remaining > 0)) return undefined;
  // A page that is rendered from a kept answer gets that answer's whole lifetime anew, so the two have half each.
  const revalidate = Math.max(1, Math.min(LONGEST, Math.floor(remaining / 2)));
  return { stale: LEAST_STALE, revalidate, expire: Math.max(LEAST_EXPIRE, revalidate) };
}
