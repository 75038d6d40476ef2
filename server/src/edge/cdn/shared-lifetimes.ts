import type { Settings } from '../../config';
import type { Purger } from '../types';

const A_DAY = 86_400;

/**
 * The headers that give a public response its lifetime, by name. Every cache on the way obeys `s-maxage`, also one that
 * nobody purges, such as a host's own edge. So it is sent only if a purged CDN has no header of its own, or on request.
 */
export function sharedLifetimes(
  { cacheControl, cdnCacheControl }: Settings['edge'],
  purgers: readonly Purger[],
): Map<string, string> {
  const cdns = purgers.filter(({ isFrontEnd }) => !isFrontEnd);
  const ownHeaders = cdns.flatMap(({ lifetimeHeader }) => lifetimeHeader ?? []);
  // A service prefers its own header, which would overrule what the config says.
  const isConfigured = cacheControl !== undefined || cdnCacheControl !== undefined;
  const addressesAll = cdns.length > 0 && (isConfigured || ownHeaders.length < cdns.length);

  const headers = new Map([['Cache-Control', 'public, max-age=0, must-revalidate']]);
  if (addressesAll) {
    headers.set('Cache-Control', `public, max-age=0, s-maxage=${A_DAY}`);
    headers.set('CDN-Cache-Control', `public, max-age=${A_DAY}`);
  } else {
    for (const name of ownHeaders) headers.set(name, `max-age=${A_DAY}`);
  }
  if (cacheControl) headers.set('Cache-Control', cacheControl);
  if (cdnCacheControl) headers.set('CDN-Cache-Control', cdnCacheControl);
  return headers;
}
