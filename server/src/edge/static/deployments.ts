import { once } from 'node:events';

import type { Runtime } from '../../runtime';
import { describeFailure } from '../errors';
import type { Deployer } from '../types';
import { configuredUrls } from '../warming/warmer';
import { createDeployer } from './deployers';
import type { Mirror } from './mirror';

const DEPLOY_MS = 600_000;

/** Runs the deployers, one deployment at a time. A deployment replaces the site, so the folder is made whole first. */
export class Deployments {
  readonly deployers: readonly Deployer[];
  #last: Promise<unknown> = Promise.resolve();
  #hasBeenComplete = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly mirror: Mirror,
    private readonly stopped: AbortSignal,
  ) {
    this.deployers = runtime.settings.edge.deployers.map(createDeployer);
  }

  /** Returns the failures. One deployer's does not stop the next. */
  run(onEach: () => void = () => undefined): Promise<string[]> {
    const result = this.#last.then(async () => {
      const cause = await this.#completeFolder();
      if (cause) return [`Nothing was deployed, because ${cause}.`];

      const failures: string[] = [];
      for (const deployer of this.deployers) {
        await this.#deploy(deployer).catch((error: unknown) =>
          failures.push(`${deployer.name}: ${describeFailure(error, deployer.secrets)}`),
        );
        onEach();
      }
      return failures;
    });
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** Returns why the folder cannot be trusted, if it cannot. */
  async #completeFolder(): Promise<string | undefined> {
    const { mirror, runtime } = this;
    if (!mirror.files.isOpen) return 'this process does not serve the app';
    mirror.hasLostFiles = false;

    // The folder of a new machine knows nothing of what is published.
    const urls = new Set([...mirror.lost, ...(this.#hasBeenComplete ? [] : await configuredUrls(runtime))]);
    let broken: string | undefined;
    await mirror.fill(
      [...urls],
      urls,
      ({ url, status }) => (broken ??= status >= 500 ? `${url} answers with HTTP ${status}` : undefined),
      this.stopped,
    );

    const cause = this.stopped.aborted
      ? 'the app is stopping'
      : runtime.store.failure
        ? 'the store is unavailable'
        : broken;
    this.#hasBeenComplete ||= !cause;
    return cause;
  }

  async #deploy(deployer: Deployer): Promise<void> {
    const limit = new AbortController();
    const abort = (): void => limit.abort();
    const timer = setTimeout(abort, DEPLOY_MS);
    this.stopped.addEventListener('abort', abort);
    try {
      this.stopped.throwIfAborted();
      // An app's own deployer may ignore the signal.
      const cutOff = once(limit.signal, 'abort').then(() => Promise.reject(new Error('It was cut off.')));
      await Promise.race([
        cutOff,
        (async () => deployer.deploy({ folder: this.mirror.files.folder, signal: limit.signal }))(),
      ]);
    } finally {
      clearTimeout(timer);
      this.stopped.removeEventListener('abort', abort);
    }
  }
}
