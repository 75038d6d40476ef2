import { LONGEST_SECONDS } from './core/caching.js';

/** The lifetime, in seconds, of a response that must not be cached. A shorter one would break a static page. */
export const SHORTEST = 1;

/**
 * The `revalidate` seconds for a response: half of the time until `expiresAt`. A page that is rendered from a cached
 * response starts that lifetime anew, so the response and the page get half each.
 */
export const revalidateFor = (expiresAt: number): number =>
  Math.max(SHORTEST, Math.min(LONGEST_SECONDS, Math.floor((expiresAt - Date.now()) / 2000)));
