import type { z } from 'zod';

import { parseSourceId } from '../content/sources/ids';
import { SETTING_NAMES, type SettingName } from '../contracts';
import { parseDuration } from '../core/support/durations';
import { InputError, messageOf, quote } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import { parseFlags } from '../core/tags/flags';
import type { RedisConfig } from '../stores/redis/connection';
import { defaults } from './defaults';
import { EdgeSettings } from './edge';
import type { StoreFactory } from './types';
import {
  boolean,
  bytes,
  count,
  expected,
  isUnset,
  listOf,
  oneOf,
  optional,
  patterns,
  section,
  setting,
  span,
  text,
} from './values';

function store(value: unknown): 'database' | 'memory' | 'redis' | 'none' | StoreFactory {
  return typeof value === 'function' ? (value as StoreFactory) : oneOf('memory', 'redis', 'none', 'database')(value);
}

/** The messages never repeat the value, which may hold a password. */
function redis(value: unknown): RedisConfig {
  const isUrl = (url: unknown): url is string =>
    typeof url === 'string' && /^rediss?:\/\/./.test(url) && URL.canParse(url);
  if (isUrl(value)) return value;
  if (!isRecord(value))
    throw new InputError(
      'Expected a redis:// or rediss:// URL, { url, ...options }, ioredis options, or { cluster: [nodes] }.',
    );
  if ('cluster' in value && !(Array.isArray(value.cluster) && value.cluster.length > 0)) {
    throw new InputError('`cluster` must list at least one node.');
  }
  if (value.keyPrefix) throw new InputError('Use the `prefix` setting instead of `keyPrefix`.');
  if (!('url' in value)) return value;

  const url = typeof value.url === 'string' ? value.url.trim() : value.url;
  if (!isUrl(url)) throw new InputError('`url` must be a redis:// or rediss:// URL.');
  if ('cluster' in value || 'sentinels' in value)
    throw new InputError('`url` cannot go with `cluster` or `sentinels`.');
  return { ...value, url };
}

function prefix(value: unknown): string {
  return /^[^\s{}]{1,100}$/.test(text(value)) ? text(value) : expected('a name without spaces or braces', value);
}

function apiKey(value: unknown): string {
  if (typeof value !== 'string' || value.length < 16) throw new InputError('Expected text of at least 16 characters.');
  return value;
}

function sources(value: unknown): Map<string, string[]> {
  if (!isRecord(value)) return expected('an object from source ids to flags', value);
  const flagsBySource = new Map<string, string[]>();
  for (const [name, flags] of Object.entries(value)) {
    const id = parseSourceId(name);
    try {
      flagsBySource.set(id, parseFlags([...(flagsBySource.get(id) ?? []), ...parseFlags(flags)]));
    } catch (error) {
      throw new InputError(`In ${quote(name)}: ${messageOf(error)}`);
    }
  }
  return flagsBySource;
}

/** Whether the types and their fields exist is checked once Strapi has loaded them. */
function ignoreFields(value: unknown): Map<string, string[]> {
  if (!isRecord(value) || Array.isArray(value))
    return expected('an object from content-type uids to field names', value);
  return new Map(Object.entries(value).map(([uid, fields]) => [uid, listOf(text)(fields)]));
}

function verify(value: unknown): false | { interval: number } {
  if (!isRecord(value)) return boolean(value) && verify({});
  const { data, error } = section({ interval: setting(span, '5 minutes') }).safeParse(value);
  if (error) throw new InputError(describeIssues(error));
  if (data.interval === 0) throw new InputError('`interval` must be above 0. To turn the check off, use `false`.');
  return data;
}

function describeIssues({ issues }: z.ZodError): string {
  return issues.map(({ path, message }) => (path.length ? `${path.join('.')}: ${message}` : message)).join(' ');
}

const Settings = section({
  store: setting(store, 'database'),
  redis: optional(redis),
  prefix: setting(prefix, 'cache-flag'),
  release: optional(text),
  defaultDuration: setting(parseDuration, '1 day'),
  maxSize: setting(bytes, '128mb'),
  maxValueSize: setting(bytes, '8mb'),
  replicaLag: setting(span, 0),
  storeTimeoutMs: setting(count, 500),
  sources: setting(sources, {}),
  allowAdminChanges: setting(boolean, true),
  invalidateOnDraft: setting(boolean, false),
  ignoreFields: setting(ignoreFields, {}),
  narrowing: setting(boolean, true),
  observe: setting(boolean, false),
  verify: setting(verify, true),
  signedUrlLifetime: optional(span),
  apiKey: optional(apiKey),
  responses: section({
    enabled: setting(boolean, false),
    include: setting(patterns, []),
    exclude: setting(patterns, []),
    duration: optional(parseDuration),
    query: setting(oneOf('key', 'bypass', 'ignore'), 'key'),
    ignoreParameters: setting(listOf(text), ['utm_*']),
    ignoreHeaders: setting(listOf(text), defaults.ignoreHeaders),
    ignoreState: setting(listOf(text), defaults.ignoreState),
    users: setting(boolean, false),
    vary: setting(listOf(text), []),
    honorNoCache: setting(boolean, false),
    staleWhileRevalidate: setting(span, 0),
    staleIfError: setting(span, 0),
    frontLane: setting(boolean, true),
    safeMiddlewares: setting(listOf(text), []),
  }),
  graphql: section({
    enabled: setting(boolean, false),
    duration: optional(parseDuration),
    users: setting(boolean, false),
    allow: setting(listOf(text), []),
    skipApolloPlugins: setting(boolean, false),
  }),
  edge: EdgeSettings,
});

/**
 * The config with its defaults. Durations are in milliseconds and sizes in bytes. The admin panel changes the settings
 * in `SETTING_NAMES` in place, unless the config sets them (`fixed`), so read them at each use.
 */
export type Settings = z.output<typeof Settings> & { readonly fixed: readonly SettingName[] };

function isSetIn(config: unknown, name: SettingName): boolean {
  const value = name.split('.').reduce((holder, key) => (isRecord(holder) ? holder[key] : undefined), config);
  return !isUnset(typeof value === 'string' ? value.trim() : value);
}

export function parseConfig(config: unknown): Settings {
  const { data, error } = Settings.safeParse(config);
  if (error) throw new InputError(describeIssues(error));
  if (data.store === 'redis' && !data.redis) {
    throw new InputError(
      'redis: It is missing or empty, but `store` is "redis". Give a URL such as redis://127.0.0.1:6379.',
    );
  }
  if (data.edge.deployers.length > 0 && !data.edge.staticFiles.folder) {
    throw new InputError('edge.deployers: They publish static files, so edge.staticFiles.folder must be set.');
  }
  if (data.edge.staticFiles.folder && !data.responses.enabled) {
    throw new InputError('edge.staticFiles: They need responses.enabled.');
  }
  if (data.edge.warming.onInvalidate && !data.responses.enabled && !data.graphql.enabled) {
    throw new InputError('edge.warming.onInvalidate: It needs responses.enabled or graphql.enabled.');
  }
  return { ...data, fixed: SETTING_NAMES.filter((name) => isSetIn(config, name)) };
}

export const cachesResponses = ({ responses, graphql }: Settings): boolean => responses.enabled || graphql.enabled;

/** Whether this cache is on, or may be switched on without a restart. */
export function mayCache(settings: Settings, section: 'responses' | 'graphql'): boolean {
  return settings[section].enabled || !settings.fixed.includes(`${section}.enabled`);
}

export const mayCacheResponses = (settings: Settings): boolean =>
  mayCache(settings, 'responses') || mayCache(settings, 'graphql');

export function usesEdge({ edge }: Settings): boolean {
  return (
    edge.purgers.length > 0 ||
    edge.warming.onInvalidate ||
    edge.deferred.enabled ||
    edge.staticFiles.folder !== undefined
  );
}

/** How `maxSize` is divided between the store and the front lane's recorded responses. */
export function sharesOf(settings: Settings): { store: number; frontLane: number } {
  const { maxSize, responses } = settings;
  const frontLane = mayCacheResponses(settings) && responses.frontLane ? Math.floor(maxSize / 4) : 0;
  return { store: maxSize - frontLane, frontLane };
}
