import type { Settings } from '../../config';
import type { Purger } from '../types';

const A_DAY = 86_400;

/**
 * The headers that give a public response its lifetime, as name → value. Every shared cache obeys `s-maxage`, even one
 * that the plugin does not purge, such as a hosting provider's. So `s-maxage` is sent only if a purged CDN has no
 * lifetime header of its own, or if the config sets a lifetime header.
 */
export function sharedLifetimes(
  { cacheControl, cdnCacheControl }: Settings['edge'],
  purgers: readonly Purger[],
): Map<string, string> {
  const cdns = purgers.filter(({ isFrontEnd }) => !isFrontEnd);
  const ownHeaders = cdns.flatMap(({ lifetimeHeader }) => lifetimeHeader ?? []);
  // A CDN prefers its own header, so sending that header would overrule the configured ones.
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
