import type { Core } from '@strapi/strapi';

import type { Store } from '../core/store/store';
import type { Duration } from '../core/support/durations';
import type { Flags } from '../core/tags/flags';
import type { EdgeConfig } from '../edge/types';
import type { RedisConfig } from '../stores/redis/connection';

export type StoreFactory = (context: { strapi: Core.Strapi }) => Store | Promise<Store>;

/** Bytes, or text such as `'128mb'`. */
export type Size = number | string;

export interface ResponsesConfig {
  /** Caches the `find` and `findOne` routes of the app's content types. Default: false. */
  enabled?: boolean;
  /** Paths of further GET routes to cache. */
  include?: (RegExp | string)[];
  /** Paths never to cache. Wins over `include`. */
  exclude?: (RegExp | string)[];
  /** Default: `defaultDuration`. */
  duration?: Duration;
  /** What a query string does: it is part of the key (default), it bypasses the cache, or it is dropped. */
  query?: 'key' | 'bypass' | 'ignore';
  /** Parameters left out of the key. A name may end in `*`. Default: `['utm_*']`. */
  ignoreParameters?: string[];
  /**
   * Exact names of headers that are left out of the cache key when only a middleware reads them. Default:
   * `defaults.ignoreHeaders`.
   */
  ignoreHeaders?: readonly string[];
  /**
   * Exact names of values, on the request or in an async store, that are left out of the cache key even if a handler
   * reads them. Default: `defaults.ignoreState`.
   */
  ignoreState?: readonly string[];
  /** Caches for signed-in users too, per user. Default: false. */
  users?: boolean;
  /** Request headers that change the answer in a way that the plugin cannot see. For GraphQL too. */
  vary?: string[];
  /** Lets a request's `Cache-Control: no-cache` refresh the response. Default: false. */
  honorNoCache?: boolean;
  /** How long an expired response is served while it is refreshed. Never after an invalidation. Default: 0. */
  staleWhileRevalidate?: Duration;
  /**
   * How long answers that were valid are still served while the database cannot be reached. For GraphQL too. Default:
   * 0.
   */
  staleIfError?: Duration;
  /** Lets hits skip Strapi's own middlewares and router where that gives the same answer. Default: true. */
  frontLane?: boolean;
  /** Middlewares that the front lane may skip, by the name that the plugin reports. */
  safeMiddlewares?: string[];
}

export interface GraphqlConfig {
  /** Default: false. */
  enabled?: boolean;
  /** Default: `defaultDuration`. */
  duration?: Duration;
  /** Caches for signed-in users too, per user. Default: false. */
  users?: boolean;
  /** Resolvers, such as `'Query.articles'`, whose policies and middlewares a hit may skip. */
  allow?: string[];
  /** Lets a hit skip the request hooks of the app's Apollo plugins. Default: false. */
  skipApolloPlugins?: boolean;
}

/** The `config` of `'cache-flag'` in `config/plugins`. */
export interface CacheFlagConfig {
  /** Default: `'database'`, which is fresh in any number of processes. `'memory'` is for one only. */
  store?: 'database' | 'memory' | 'redis' | 'none' | StoreFactory;
  redis?: RedisConfig;
  /** Every Redis key starts with it. Default: `'cache-flag'`. */
  prefix?: string;
  /** Names the deployed code. With it, a restart keeps a shared cache; without, a start invalidates everything. */
  release?: string;
  /** Default: `'1 day'`. */
  defaultDuration?: Duration;
  /** Memory that each process may use for cached data. Default: `'128mb'`. */
  maxSize?: Size;
  /** Larger values are not cached. Default: `'8mb'`. */
  maxValueSize?: Size;
  /** How far a read replica may be behind the primary. Default: 0, for none. */
  replicaLag?: Duration;
  /** How long one call to the store may take. Default: 500. */
  storeTimeoutMs?: number;
  /** Source id → flags. Joined with those set in the admin panel. */
  sources?: Record<string, Flags>;
  /** False makes source flags and settings read-only in the admin panel. Default: true. */
  allowAdminChanges?: boolean;
  /** Whether saving a draft invalidates source and dynamic flags. Default: false. */
  invalidateOnDraft?: boolean;
  /**
   * Content-type uid → fields whose change alone invalidates nothing, such as a view counter. They may then be stale.
   */
  ignoreFields?: Record<string, string[]>;
  /** False makes every dependency a whole table. Default: true. */
  narrowing?: boolean;
  /** Serves nothing from the cache, and compares each would-be hit with the real answer. Default: false. */
  observe?: boolean;
  /** The self-check. `interval` is the least time between two checks of one route. Default: on, every 5 minutes. */
  verify?: boolean | { interval?: Duration };
  /** How long a fragment or response with a signed media URL may be served. If unset, these are not cached. */
  signedUrlLifetime?: Duration;
  /** An alternative to an API token on the plugin's REST routes. At least 16 characters. */
  apiKey?: string;
  responses?: ResponsesConfig;
  graphql?: GraphqlConfig;
  /** CDN purging, warming, deferred mode and static files. */
  edge?: EdgeConfig;
}
