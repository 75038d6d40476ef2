import { messageOf } from '../core/errors';
import type { Runtime } from '../runtime';
import type { Deployments } from './deployments';
import type { Popular } from './popular';
import { Repeater } from './repeater';
import type { StaticFiles } from './static-files';
import { warm } from './warmer';

const MOST_WAITING = 1000;

interface Parts {
  readonly popular: Popular;
  readonly files: StaticFiles | undefined;
  readonly deployments: Deployments | undefined;
}

/** The warming that nobody asks for: of what an invalidation ended, and of what has no static file yet. */
export class Refill {
  readonly #unmirrored = new Set<string>();
  readonly #repeater: Repeater;

  constructor(
    private readonly runtime: Runtime,
    private readonly parts: Parts,
    private readonly stopped: AbortSignal,
  ) {
    this.#repeater = new Repeater(
      () => this.#run(),
      (error) => runtime.log.warn(`Warming failed: ${messageOf(error)}`),
    );
  }

  afterInvalidation(): void {
    const { onInvalidate, delay } = this.runtime.settings.edge.warming;
    if (onInvalidate) this.#repeater.soon(delay);
  }

  mirror(url: string): void {
    if (this.#unmirrored.size < MOST_WAITING) this.#unmirrored.add(url);
    this.#repeater.soon(this.runtime.settings.edge.warming.delay);
  }

  stop(): Promise<void> {
    return this.#repeater.stop();
  }

  async #run(): Promise<void> {
    const { runtime } = this;
    const { popular, files, deployments } = this.parts;
    // A refresh does its own warming, and must find what has ended.
    const refills = runtime.settings.edge.warming.onInvalidate && !runtime.jobs.isRunning('refresh');
    const ended = refills ? await popular.takeEnded({ expired: false }) : [];
    const urls = [...new Set([...ended, ...this.#unmirrored])];
    this.#unmirrored.clear();

    await warm(runtime, urls, () => undefined, this.stopped);
    await files?.written();
    if (ended.length === 0 || this.stopped.aborted) return;
    for (const failure of (await deployments?.run()) ?? []) runtime.log.error(`A deployment failed. ${failure}`);
  }
}
