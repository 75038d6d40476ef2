// Compiled by `tsc`, never run: what a TypeScript app writes must type-check without casts.
import type { Core } from '@strapi/strapi';

import { type CacheFlagConfig, type CacheService, getCache, getSources } from '../../server/src/public';

export const config: CacheFlagConfig = {
  store: 'redis',
  redis: { cluster: [{ host: '127.0.0.1', port: 7000 }] },
  sources: { 'api::article.article': ['news', 'home'] },
  responses: { enabled: true, include: [/^\/api\/menu$/] },
};

// @ts-expect-error A misspelt key is caught.
export const misspelt: CacheFlagConfig = { stor: 'redis' };

export async function use(strapi: Core.Strapi): Promise<[number, string[] | undefined]> {
  const cache = strapi.plugin('cache-flag').service<CacheService>('cache');
  const { count } = await cache.fragment({ key: ['news', 1], for: '3 weeks' }, () => ({ count: 1 }));
  // @ts-expect-error So is a misspelt option.
  await getCache(strapi).fragment({ key: 'a', flag: 'news' }, () => 1);
  return [count, (await getSources(strapi).list())[0]?.flags];
}
