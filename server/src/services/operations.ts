import type { Core } from '@strapi/strapi';

import type { Job, Operation, PurgerTest, Status, Target } from '../contracts';
import { statusOf } from '../insight/status';
import { runtimeOf } from '../runtime';

type Run = (target?: Target, onProgress?: (job: Job) => void) => Promise<Job>;

/** An operation rejects only for a bad request. Otherwise its job's `state` and `errors` say how it went. */
export type OperationsService = {
  /** Purges everything, flags or URLs from the CDNs, and leaves the origin's cache alone. */
  purge: Run;
  /** Requests URLs, or the configured ones, and then deploys. */
  warm: Run;
  /** Publishes the static files. */
  deploy: Run;
  /** Invalidates, purges, warms and deploys: everything, flags, URLs, or what has expired. */
  refresh: Run;
  status(): Promise<Status>;
  /** Queues the purges that failed for good once more. Returns how many. */
  retryPurges(): Promise<number>;
  /** Tests each purger's connection by purging a tag that no response carries. */
  testPurgers(): Promise<PurgerTest[]>;
};

export async function startJob(
  strapi: Core.Strapi,
  operation: Operation,
  target: Target,
  onProgress?: (job: Job) => void,
): Promise<{ job: Job; done: Promise<Job> }> {
  return (await runtimeOf(strapi).operations()).start(operation, target, onProgress);
}

export function createOperationsService({ strapi }: { strapi: Core.Strapi }): OperationsService {
  const run =
    (operation: Operation): Run =>
    async (target = {}, onProgress = undefined) =>
      (await startJob(strapi, operation, target, onProgress)).done;

  return {
    purge: run('purge'),
    warm: run('warm'),
    deploy: run('deploy'),
    refresh: run('refresh'),
    status: async () => statusOf(runtimeOf(strapi)),
    retryPurges: async () => (await runtimeOf(strapi).edge?.retryPurges()) ?? 0,
    testPurgers: async () => (await runtimeOf(strapi).edge?.testPurgers()) ?? [],
  };
}
