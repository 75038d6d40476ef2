import { type Caching, cachingOf } from './core/index.js';

/** A client's credentials are its own and not a visitor's, and they are part of each cache key. */
export const cachingFor = (response: Pick<Response, 'headers'>, maxTags: number): Caching | undefined =>
  cachingOf(response, { maxTags, allowsPersonal: true });

/** The lifetime, in seconds, of a response that must not be cached. A shorter one would break a static page. */
export const SHORTEST = 1;

/**
 * The `revalidate` seconds for a response: half of the time until `expiresAt`. A page that is rendered from a cached
 * response starts that lifetime anew, so the response and the page get half each.
 */
export const revalidateFor = (expiresAt: number): number =>
  Math.max(SHORTEST, Math.floor((expiresAt - Date.now()) / 2000));
