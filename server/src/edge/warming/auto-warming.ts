import { BackgroundTask } from '../../core/support/background-task';
import { messageOf } from '../../core/support/errors';
import type { Runtime } from '../../runtime';
import type { Deployments } from '../static/deployments';
import type { Mirror } from '../static/mirror';
import type { PopularUrls } from './popular-urls';
import { warm } from './warmer';

const MOST_WAITING = 100;
const AFTER_FAILURE_MS = 60_000;

interface Parts {
  readonly popularUrls: PopularUrls;
  readonly mirror: Mirror | undefined;
  readonly deployments: Deployments | undefined;
}

/** The warming that nobody asks for: of what has ended, and of what visitors want and has no static file yet. */
export class AutoWarming {
  readonly #visited = new Map<string, string>();
  readonly #warming: BackgroundTask;
  /** Apart, so that a slow deployment does not hold up warming. */
  readonly #deploying: BackgroundTask;
  #lostAfter = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly parts: Parts,
    private readonly stopped: AbortSignal,
  ) {
    const onError = (error: unknown): void => runtime.log.warn(`Warming failed: ${messageOf(error)}`);
    this.#warming = new BackgroundTask(() => this.#warm(), onError);
    this.#deploying = new BackgroundTask(() => this.#deploy(), onError);
  }

  afterInvalidation(): void {
    const { onInvalidate, delay } = this.runtime.settings.edge.warming;
    if (onInvalidate) this.#warming.soon(delay);
  }

  afterVisit(url: string, contentType: string): void {
    if (!this.parts.mirror?.wantsForVisitor(url, contentType)) return;
    if (this.#visited.size < MOST_WAITING) this.#visited.set(url, contentType);
    this.#warming.soon(this.runtime.settings.edge.warming.delay);
  }

  async stop(): Promise<void> {
    await Promise.all([this.#warming.stop(), this.#deploying.stop()]);
  }

  async #warm(): Promise<void> {
    const { runtime, stopped } = this;
    const { popularUrls, mirror, deployments } = this.parts;
    if (runtime.store.failure) return;

    // A refresh does its own warming, and must find what has ended.
    const refills = runtime.settings.edge.warming.onInvalidate && !runtime.jobs.isRunning('refresh');
    const ended = refills ? await popularUrls.takeEnded({ expired: false }) : [];
    if (!mirror) return warm(runtime, ended, () => undefined, stopped);

    const mirrored = new Set(refills && Date.now() >= this.#lostAfter ? mirror.lost : []);
    const pauseOnFailure = ({ status }: { status: number }): unknown =>
      status >= 500 && (this.#lostAfter = Date.now() + AFTER_FAILURE_MS);
    await mirror.fill([...new Set([...ended, ...mirrored])], mirrored, pauseOnFailure, stopped);

    // One by one, since each takes up room.
    for (const [url, contentType] of [...this.#visited]) {
      this.#visited.delete(url);
      if (mirror.wantsForVisitor(url, contentType)) await mirror.fill([url], new Set([url]), () => undefined, stopped);
    }
    if (refills && mirror.hasLostFiles && deployments?.deployers.length) void this.#deploying.run();
  }

  async #deploy(): Promise<void> {
    const failures = (await this.parts.deployments?.run()) ?? [];
    if (failures.length === 0 || this.stopped.aborted) return;
    this.runtime.log.error(`A deployment failed, and is tried again in a minute. ${failures.join(' ')}`);
    this.#deploying.soon(AFTER_FAILURE_MS);
  }
}
