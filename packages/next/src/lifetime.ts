import { LONGEST_SECONDS } from './core/caching.js';

/** Seconds for an answer that may not be kept. It is the least that does not break a static page. */
export const SHORTEST = 1;

/** A page that is rendered from a kept answer gets that answer's whole lifetime anew, so the two have half each. */
export const revalidateFor = (expiresAt: number): number =>
  Math.max(SHORTEST, Math.min(LONGEST_SECONDS, Math.floor((expiresAt - Date.now()) / 2000)));
