import type { Settings } from '../../config';
import type { GuardedStore } from '../../core/store/guarded-store';
import { BackgroundTask } from '../../core/support/background-task';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import type { Deployments } from '../static/deployments';
import type { Mirror } from '../static/mirror';
import type { PopularRequests } from './popular-requests';
import type { Warmer } from './warmer';

const MOST_WAITING = 100;
const RETRY_MS = 1000;
const AFTER_FAILURE_MS = 60_000;

interface Parts {
  readonly settings: Settings['edge']['warming'];
  readonly warmer: Warmer;
  readonly popularRequests: PopularRequests;
  readonly mirror: Mirror | undefined;
  readonly deployments: Deployments | undefined;
  readonly store: Pick<GuardedStore, 'failure'>;
  readonly log: Logger;
  /** Whether a `refresh` operation is running. */
  readonly isRefreshing: () => boolean;
  readonly stopped: AbortSignal;
}

/**
 * Automatic warming, of popular responses that were invalidated and of repeatedly visited URLs that lack a static file.
 */
export class AutoWarming {
  /** URL → content type. */
  readonly #visited = new Map<string, string>();
  readonly #warming: BackgroundTask;
  /** A separate task, so that a slow deployment does not delay warming. */
  readonly #deploying: BackgroundTask;
  #retryLostAt = 0;

  constructor(private readonly parts: Parts) {
    const onError = (error: unknown): void => parts.log.warn(`Warming failed: ${messageOf(error)}`);
    this.#warming = new BackgroundTask(() => this.#warm(), onError);
    this.#deploying = new BackgroundTask(() => this.#deploy(), onError);
  }

  afterInvalidation(): void {
    const { onInvalidate, delay } = this.parts.settings;
    if (onInvalidate) this.#warming.soon(delay);
  }

  afterVisit(url: string, contentType: string): void {
    if (!this.parts.mirror?.wantsForVisitor(url, contentType)) return;
    if (this.#visited.size < MOST_WAITING) this.#visited.set(url, contentType);
    this.#warming.soon(this.parts.settings.delay);
  }

  async stop(): Promise<void> {
    await Promise.all([this.#warming.stop(), this.#deploying.stop()]);
  }

  async #warm(): Promise<void> {
    const { settings, warmer, popularRequests, mirror, deployments, store, isRefreshing, stopped } = this.parts;

    // Schedules a retry, since nothing else triggers the work that is skipped now.
    if (store.failure || isRefreshing() || Date.now() < this.#retryLostAt) this.#warming.soon(RETRY_MS);
    if (store.failure) return;

    // A refresh warms the invalidated requests itself, and `takeInvalidated` returns each only once.
    const warmsInvalidated = settings.onInvalidate && !isRefreshing();
    // Read before any wait: a file that is lost later belongs to the next pass, which warms by popularity.
    const hasLostFiles = mirror?.hasLostFiles;
    const mirrored = new Set(warmsInvalidated && Date.now() >= this.#retryLostAt ? mirror?.lostUrls : []);
    const invalidated = warmsInvalidated ? await popularRequests.takeInvalidated({ expired: false }) : [];
    if (!mirror) return warmer.warm(invalidated, stopped);

    await mirror.fill(invalidated, mirrored, stopped, ({ status }) => {
      if (status < 500) return;
      this.#retryLostAt = Date.now() + AFTER_FAILURE_MS;
      this.#warming.soon(RETRY_MS);
    });

    // One at a time, since each new file counts towards the limit that `wantsForVisitor` checks.
    for (const [url, contentType] of [...this.#visited]) {
      this.#visited.delete(url);
      if (mirror.wantsForVisitor(url, contentType)) await mirror.fill([], new Set([url]), stopped);
    }
    if (warmsInvalidated && hasLostFiles && mirror.hasLostFiles && deployments) void this.#deploying.run();
  }

  async #deploy(): Promise<void> {
    const { deployments, log, stopped } = this.parts;
    const failures = (await deployments?.run()) ?? [];
    if (failures.length === 0 || stopped.aborted) return;
    log.error(`A deployment failed, and is tried again in a minute. ${failures.join(' ')}`);
    this.#deploying.soon(AFTER_FAILURE_MS);
  }
}
