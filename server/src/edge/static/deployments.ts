import { once } from 'node:events';

import type { GuardedStore } from '../../core/store/guarded-store';
import { describeFailure } from '../errors';
import type { Deployer } from '../types';
import type { Warmer } from '../warming/warmer';
import type { Mirror } from './mirror';
import type { StaticFiles } from './static-files';

const DEPLOY_MS = 600_000;

interface Parts {
  readonly deployers: readonly Deployer[];
  readonly files: Pick<StaticFiles, 'folder' | 'isOpen'>;
  readonly mirror: Mirror;
  readonly warmer: Pick<Warmer, 'configuredUrls'>;
  readonly store: Pick<GuardedStore, 'failure'>;
  readonly stopped: AbortSignal;
}

/**
 * Runs the deployers, one deployment at a time. A deployment replaces the whole site, so files lost to an edit, an
 * expiry or a restart are written first. If one of their URLs answers with a 5xx or the store is down, nothing is
 * deployed.
 */
export class Deployments {
  #last: Promise<unknown> = Promise.resolve();
  #hasBeenComplete = false;

  constructor(private readonly parts: Parts) {}

  get count(): number {
    return this.parts.deployers.length;
  }

  /** Returns the failure messages. A deployer that fails does not stop the next. */
  run(onEach: () => void = () => undefined): Promise<string[]> {
    const result = this.#last.then(async () => {
      const cause = await this.#completeFolder();
      if (cause) return [`Nothing was deployed, because ${cause}.`];

      const failures: string[] = [];
      for (const deployer of this.parts.deployers) {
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

  /** Writes the missing files. Returns the reason if the folder must not be deployed. */
  async #completeFolder(): Promise<string | undefined> {
    const { files, mirror, warmer, store, stopped } = this.parts;
    if (!files.isOpen) return 'this process does not serve the app';
    mirror.hasLostFiles = false;

    // On a new machine no file is known to be lost, so all configured URLs are warmed until that has succeeded once.
    const urls = new Set([...mirror.lostUrls, ...(this.#hasBeenComplete ? [] : await warmer.configuredUrls())]);
    let broken: string | undefined;
    await mirror.fill([], urls, stopped, ({ url, status }) => {
      if (status >= 500) broken ??= `${url} answers with HTTP ${status}`;
    });

    if (stopped.aborted) return 'the app is stopping';
    if (store.failure) return 'the store is unavailable';
    this.#hasBeenComplete ||= !broken;
    return broken;
  }

  async #deploy(deployer: Deployer): Promise<void> {
    const { files, stopped } = this.parts;
    const limit = new AbortController();
    const abort = (): void => limit.abort();
    const timer = setTimeout(abort, DEPLOY_MS);
    stopped.addEventListener('abort', abort);
    try {
      stopped.throwIfAborted();
      // An app's own deployer may ignore the signal.
      const cutOff = once(limit.signal, 'abort').then(() => Promise.reject(new Error('It was cut off.')));
      await Promise.race([cutOff, (async () => deployer.deploy({ folder: files.folder, signal: limit.signal }))()]);
    } finally {
      clearTimeout(timer);
      stopped.removeEventListener('abort', abort);
    }
  }
}
