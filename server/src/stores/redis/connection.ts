import { Cluster, type ClusterNode, type ClusterOptions, Redis, type RedisOptions } from 'ioredis';

import { messageOf } from '../../core/support/errors';
import { within, withTimeout } from '../../core/support/timeout';
import { endSocketTimeoutOnClose } from '../../host/redis-timeout';

/** A URL, ioredis options with or without a `url`, or the nodes of a cluster with ioredis cluster options. */
export type RedisConfig = string | ({ url?: string } & RedisOptions) | ({ cluster: ClusterNode[] } & ClusterOptions);

const RETRY_MS = 100;
const retryStrategy = (): number => RETRY_MS;
const BOOT_WAIT_MS = 2000;

/** A command must fail rather than wait, and never be sent again later. */
const FAIL_FAST = {
  enableOfflineQueue: false,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
  lazyConnect: false,
} as const;

const DEFAULTS: RedisOptions = {
  retryStrategy,
  sentinelRetryStrategy: retryStrategy,
  connectTimeout: 2000,
  // A peer that vanished without closing would otherwise hold the connection for many minutes.
  socketTimeout: 5000,
  disconnectTimeout: 100,
  // Without a ready check, ioredis reports a connection that closed during CLIENT SETINFO as ready, and never
  // reconnects.
  disableClientInfo: true,
  failoverDetector: true,
  reconnectOnError: (error) => error.message.startsWith('READONLY'),
};

function createClient(config: RedisConfig): Redis | Cluster {
  if (typeof config === 'string') return createClient({ url: config });
  if (!('cluster' in config)) {
    const { url, ...given } = config;
    // The ready check sends INFO, which some hosts deny. With Sentinels it is needed to confirm the master.
    const options = { ...DEFAULTS, enableReadyCheck: given.sentinels !== undefined, ...given, ...FAIL_FAST };
    return url ? new Redis(url, options) : new Redis(options);
  }

  const { cluster, ...options } = config;
  return new Cluster(cluster, {
    clusterRetryStrategy: retryStrategy,
    slotsRefreshInterval: 2000,
    ...options,
    redisOptions: { disconnectTimeout: 100, ...options.redisOptions },
    enableOfflineQueue: false,
    lazyConnect: false,
    scaleReads: 'master',
  });
}

function explain(message: string): string {
  if (!/^(?:MOVED|ASK) /.test(message)) return message;
  return `This Redis is a cluster (${message}). Give it as redis: { cluster: [{ host, port }], redisOptions: { password, tls } }.`;
}

/** An ioredis client whose commands are bounded in time and whose errors name the cause. */
export class Connection {
  readonly #client: Redis | Cluster;
  #lastError = 'not connected yet';
  #isClosed = false;

  constructor(
    config: RedisConfig,
    private readonly timeout: number,
  ) {
    this.#client = createClient(config);
    if (this.#client instanceof Cluster) this.#client.on('+node', endSocketTimeoutOnClose);
    else endSocketTimeoutOnClose(this.#client);
    this.#client.on(
      'error',
      (error: Error & { code?: string }) => (this.#lastError = error.message || `${error.code}`),
    );
    this.#client.on('ready', () => {
      this.#lastError = 'the connection was closed';
    });
    // ioredis gives up for good if a failover is announced while it is asking a Sentinel for the master.
    this.#client.on('end', () => setTimeout(() => this.#reconnect(), RETRY_MS).unref());
  }

  /** Waits for the first attempt to connect, whatever its outcome. */
  async firstAttempt(): Promise<void> {
    const settled = new Promise((resolve) => this.#client.once('ready', resolve).once('error', resolve));
    await within(BOOT_WAIT_MS, settled, () => undefined);
  }

  async send<T>(command: (client: Redis | Cluster) => Promise<T>): Promise<T> {
    if (this.#client.status !== 'ready') throw new Error(`Redis: ${this.#lastError}`);
    try {
      return await withTimeout(this.timeout, command(this.#client));
    } catch (error) {
      // No `cause`: ioredis errors carry their command, and that may be AUTH.
      throw new Error(`Redis: ${explain(messageOf(error))}`);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#client.disconnect();
  }

  #reconnect(): void {
    // A failure is reported by the `error` event.
    if (!this.#isClosed) this.#client.connect().catch(() => undefined);
  }
}
