import type { Duration } from '../core/support/durations';

export interface PurgeRequest {
  /** The same on each retry of one batch. */
  readonly id: string;
  /** As in the tag header. Never empty. */
  readonly tags: readonly string[];
  /** The flags among them, in plain text. */
  readonly flags: readonly string[];
  /** Whether the tag that every response carries is among them. */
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

/** A cache in front of Strapi. Batching, pacing, retries and storage are done for it. */
export interface Purger {
  /** Unique in the app. Pending purges are stored under it. */
  readonly name: string;
  /** The response header in which the service reads tags. */
  readonly header?: { readonly name: string; readonly separator: string };
  /** Tags per call. Default: 100. */
  readonly batchSize?: number;
  readonly rate?: Rate;
  /** Text to remove from error messages. */
  readonly secrets?: readonly string[];
  /** Throws unless the service accepted all of it. A `PurgeError` can say when to try again, or not to. */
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
  /** Needed where there are two of one type. */
  name?: string;
}

interface Hosted extends Named {
  token: string;
  /** Replaces the service's API origin, for a proxy or a test. */
  apiUrl?: string;
}

export type PurgerConfig =
  | (Named & { type: 'varnish'; url: string; method?: string; header?: string })
  | (Hosted & { type: 'cloudflare'; zoneId: string; plan?: 'free' | 'pro' | 'business' | 'enterprise' })
  | (Hosted & { type: 'fastly'; serviceId: string })
  | (Hosted & { type: 'netlify'; siteId: string })
  | (Named & { type: 'webhook'; url: string; secret: string })
  | Purger;

export type DeployerConfig =
  | (Named & { type: 'git'; remote: string; branch?: string })
  | (Named & { type: 'command'; command: string[] })
  | Deployer;

export interface EdgeConfig {
  purgers?: PurgerConfig[];
  /** For public responses. Default: `'public, max-age=0, s-maxage=86400'`. */
  cacheControl?: string;
  /** For public responses. Default: `'public, max-age=86400'`. */
  cdnCacheControl?: string;
  /** Bytes for all tag headers together. Default: 2048. */
  headerSize?: number | string;
  /** How often a purge is tried before it counts as failed. Default: 10. */
  purgeAttempts?: number;
  warming?: {
    /** Refills the public responses that an invalidation ended. Default: false. */
    onInvalidate?: boolean;
    /** How long to gather a burst of edits. Default: 1 second. */
    delay?: Duration;
    /** Default: 2. */
    concurrency?: number;
    /** What "warm" requests. Default: the list and every published entry of each content type. */
    urls?: string[] | (() => string[] | Promise<string[]>);
  };
  /** Edits only mark responses as expired. This gives up the freshness promise. `schedule` is a cron expression. */
  deferred?: { enabled?: boolean; schedule?: string };
  /** Mirrors public responses into `folder`, which the plugin then owns. `maxFiles` defaults to 10,000 responses. */
  staticFiles?: { folder?: string; maxFiles?: number };
  deployers?: DeployerConfig[];
}
