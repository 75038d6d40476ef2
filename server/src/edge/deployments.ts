import { describeFailure } from './errors';
import type { Deployer } from './types';

const DEPLOY_MS = 600_000;

/** Runs the deployers, one deployment at a time. */
export class Deployments {
  #last: Promise<unknown> = Promise.resolve();

  constructor(
    readonly deployers: readonly Deployer[],
    private readonly folder: string,
    private readonly stopped: AbortSignal,
  ) {}

  /** Returns the failures. One deployer's does not stop the next. */
  run(onEach: () => void = () => undefined): Promise<string[]> {
    const result = this.#last.then(async () => {
      const failures: string[] = [];
      for (const deployer of this.deployers) {
        try {
          await deployer.deploy({
            folder: this.folder,
            signal: AbortSignal.any([this.stopped, AbortSignal.timeout(DEPLOY_MS)]),
          });
        } catch (error) {
          failures.push(`${deployer.name}: ${describeFailure(error, deployer.secrets)}`);
        }
        onEach();
      }
      return failures;
    });
    this.#last = result;
    return result;
  }
}
