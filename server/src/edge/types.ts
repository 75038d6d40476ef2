import type { Duration } from '../core/support/durations';

export interface PurgeRequest {
  /** The same on each retry of one batch. */
  readonly id: string;
  /** The surrogate keys to purge, as they appear in the responses' tag header. Never empty. */
  readonly tags: readonly string[];
  /** The flags that these tags stand for, in plain text. */
  readonly flags: readonly string[];
  /** Whether `tags` includes the tag that every response carries, so that everything is purged. */
  readonly all: boolean;
  /** Aborts after the time limit, and at shutdown. */
  readonly signal: AbortSignal;
}

export interface Rate {
  readonly perSecond: number;
  readonly burst: number;
  /** What the service counts. Default: calls. */
  readonly counts?: 'calls' | 'tags';
}

/** A cache in front of Strapi. The plugin batches, paces, retries and stores its purges. */
export interface Purger {
  /** Unique in the app. Pending purges are stored under this name. */
  readonly name: string;
  /** The response header in which the service reads tags. */
  readonly header?: { readonly name: string; readonly separator: string };
  /** How many tags the service keeps of one response. Default: 500. */
  readonly maxTags?: number;
  /**
   * A header like `Cache-Control` that only this service obeys. Without one, `s-maxage` sets the service's lifetime.
   */
  readonly lifetimeHeader?: string;
  /** A site that fetches from Strapi, perhaps through the CDNs. It is called after them, and gets no `s-maxage`. */
  readonly isFrontEnd?: boolean;
  /** Set it if `purge` does not read `flags`. No extra call is then made for flags that did not fit into one call. */
  readonly ignoresFlags?: boolean;
  /** Tags per call. Default: 100. */
  readonly batchSize?: number;
  /**
   * A backlog of more tags is widened to whole content types, and then to everything. Default: 50,000, or as many as
   * `rate` allows in two minutes.
   */
  readonly maxBacklog?: number;
  readonly rate?: Rate;
  /** Each purge is sent once more after this long. Default: 0, for never. */
  readonly repeatAfter?: Duration;
  /** How long after `purge` returns the service may still serve the stale response. Front ends wait that long. */
  readonly takesEffectMs?: number;
  /** How long `purge` may take. Default: 20,000. */
  readonly timeoutMs?: number;
  /** Text to remove from error messages. */
  readonly secrets?: readonly string[];
  /** Runs once while the app starts. If it throws, the app does not start. */
  prepare?(): Promise<void>;
  /** Must throw unless the service accepted every tag. A `PurgeError` can say when to try again, or not to. */
  purge(request: PurgeRequest): Promise<void>;
}

export interface Deployer {
  readonly name: string;
  /** Text to remove from error messages. */
  readonly secrets?: readonly string[];
  /** Publishes the folder of static files. */
  deploy(context: { folder: string; signal: AbortSignal }): Promise<void>;
}

interface Named {
  /** Needed if two purgers or deployers have the same type. */
  name?: string;
}

interface BuiltIn extends Named {
  /** Each purge is sent once more after this long. Default: 2 seconds for Fastly, and never for the others. */
  repeatAfter?: Duration;
  /** Whether calls go through Strapi's `server.proxy.fetch` or `.global`. Default: true, and false for Varnish and webhooks. */
  proxy?: boolean;
}

interface Hosted extends BuiltIn {
  token: string;
  /** Replaces the service's API origin, for a proxy or a test. */
  apiUrl?: string;
}

interface CloudFront extends BuiltIn {
  type: 'cloudfront';
  distributionId: string;
  /** The `HeaderName` of the distribution's `CacheTagConfig`. Default: `'Cache-Tag'`. */
  header?: string;
  /** Each purged tag is billed, so more waiting tags than this are widened. Default: 100. */
  maxBacklog?: number;
  /** Give both keys or neither. Without them AWS's SDK finds credentials by itself, such as those of a role. */
  accessKeyId?: string;
  secretAccessKey?: string;
  /** Default: `'us-east-1'`. */
  region?: string;
  /** Replaces the service's API origin, for a proxy or a test. */
  apiUrl?: string;
}

export type PurgerConfig =
  | (BuiltIn & { type: 'varnish'; url: string; method?: string; header?: string })
  | (Hosted & { type: 'cloudflare'; zoneId: string; plan?: 'free' | 'pro' | 'business' | 'enterprise' })
  | (Hosted & { type: 'fastly'; serviceId: string })
  | (Hosted & { type: 'netlify'; siteId: string })
  | CloudFront
  | (BuiltIn & { type: 'webhook'; url: string; secret: string; tagsPerSecond?: number })
  | Purger;

export type DeployerConfig =
  | (Named & { type: 'git'; remote: string; branch?: string })
  | (Named & { type: 'command'; command: string[] })
  | Deployer;

export interface EdgeConfig {
  purgers?: PurgerConfig[];
  /** For public responses. By default only the CDNs that are purged are given a lifetime, of a day. */
  cacheControl?: string;
  /** For public responses, as `CDN-Cache-Control`. */
  cdnCacheControl?: string;
  /** Bytes for all tag headers together. Default: 2048. */
  headerSize?: number | string;
  /** How often a purge is tried before it counts as failed. Default: 10. */
  purgeAttempts?: number;
  warming?: {
    /** Recomputes popular responses after they are invalidated. Default: false. */
    onInvalidate?: boolean;
    /** How long to gather a burst of edits. Default: 1 second. */
    delay?: Duration;
    /** Default: 2. */
    concurrency?: number;
    /** How many popular responses are refilled after one burst of edits. Default: 200. */
    maxRequests?: number;
    /** The API tokens of the front ends. Responses for any other token are not warmed. */
    tokens?: string | string[];
    /** The paths that the `warm` operation requests. Default: each content type's list and published entries. */
    urls?: string[] | (() => string[] | Promise<string[]>);
  };
  /** Edits only mark responses as expired. This gives up the freshness promise. `schedule` is a cron expression. */
  deferred?: { enabled?: boolean; schedule?: string };
  /** Mirrors public responses into `folder`, which the plugin then owns. `maxFiles` defaults to 10,000 responses. */
  staticFiles?: { folder?: string; maxFiles?: number };
  deployers?: DeployerConfig[];
}
