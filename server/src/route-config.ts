import type { CacheRules } from './core/fragments/options';

/** The `cacheFlag` in a route's `config`. True caches the route by the default rules, and false never caches it. */
export type RouteCacheFlag = boolean | (CacheRules & { shareable?: boolean });

interface CacheFlagRouteConfig {
  cacheFlag: RouteCacheFlag;
  /** Never set. TypeScript refuses an object that has no key in common with Strapi's route config. */
  policies?: never;
}

/**
 * Gives `{ cacheFlag: value }` in a form that Strapi's route types accept. They are type aliases, which a plugin cannot
 * add a key to. Use it as a route's whole config, or spread it among the other keys.
 */
export function cacheFlag(value: RouteCacheFlag): CacheFlagRouteConfig {
  return { cacheFlag: value };
}
