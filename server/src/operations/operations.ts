/** Purge, warm, deploy and refresh, as the service, the routes, the admin panel and the command all run them. */
import type { Core } from '@strapi/strapi';

import { cachesResponses, type Settings } from '../config';
import type { Content } from '../content';
import type { Job, Operation, Target } from '../contracts';
import { InputError } from '../core/support/errors';
import { within } from '../core/support/timeout';
import type { EdgeControls } from '../edge';
import { type Warmed, Warmer } from '../edge/warming/warmer';
import { type WarmingRequest, withUrls } from '../edge/warming/warming-request';
import type { InternalRequests } from '../http/internal-requests';
import type { Jobs, Progress } from './jobs';
import { invalidationOf, type ParsedTarget, parseTarget } from './targets';

const PURGE_WAIT_MS = 120_000;

/** The controls are absent where no edge is configured. */
interface Parts extends Partial<EdgeControls> {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly content: Pick<Content, 'invalidate'>;
  readonly internalRequests: InternalRequests;
  readonly jobs: Jobs;
}

interface WarmingUrls {
  /** Popular requests whose responses were invalidated. They get no static file unless they had one. */
  readonly invalidated?: readonly WarmingRequest[];
  readonly asked: readonly string[];
  /**
   * URLs that the caller named. The job fails unless each is cached for some token or for anonymous callers. Other URLs
   * may be gone or not public.
   */
  readonly named?: readonly string[];
}

export class Operations {
  readonly #warmer: Warmer;

  constructor(private readonly parts: Parts) {
    this.#warmer = new Warmer(parts.strapi, parts.internalRequests, parts.settings.edge.warming);
  }

  /** Throws at once for a request that cannot be met. Otherwise the job is running, and `done` tells how it ended. */
  start(operation: Operation, given: Target, onProgress?: (job: Job) => void): { job: Job; done: Promise<Job> } {
    const { strapi, settings, jobs, queues = [], deployments, purge } = this.parts;
    const target = parseTarget(strapi, operation, given);
    if (operation === 'purge' && queues.length === 0)
      throw new InputError('There is nothing to purge: edge.purgers is empty.');
    if (operation === 'deploy' && !deployments)
      throw new InputError('There is nothing to deploy with: edge.deployers is empty.');
    if (operation === 'warm' && !cachesResponses(settings))
      throw new InputError('There is nothing to warm: responses.enabled and graphql.enabled are false.');

    return jobs.start(operation, onProgress, async (progress) => {
      if (operation === 'refresh') return this.#refresh(target, progress);
      if (operation === 'purge') {
        const { flags, tags } = invalidationOf(target);
        return this.#purge(progress, () => purge?.([...flags, ...tags]));
      }
      if (operation === 'warm')
        await this.#warm(progress, { asked: target.urls ?? (await this.#warmer.configuredUrls()), named: target.urls });
      return this.#deploy(progress);
    });
  }

  async #refresh(target: ParsedTarget, progress: Progress): Promise<void> {
    const { content, deferral, files, popularRequests } = this.parts;
    const { flags, urls, expired = false } = target;
    await this.#purge(progress, () =>
      expired ? deferral?.release((marks) => content.invalidate(marks)) : content.invalidate(invalidationOf(target)),
    );
    await files?.sweep();

    const invalidated = await popularRequests?.takeInvalidated({ expired });
    const asked = urls ?? (flags || expired ? [] : await this.#warmer.configuredUrls());
    await this.#warm(progress, { invalidated, asked, named: urls });
    await this.#deploy(progress);
  }

  /** Runs `enqueue`, and waits for this instance's queues to empty. */
  async #purge(progress: Progress, enqueue: () => void | Promise<void>): Promise<void> {
    const { queues = [] } = this.parts;
    const failedBefore = queues.map(({ failures }) => failures);
    await enqueue();
    if (queues.length === 0) return;

    progress.begin('purge', queues.length);
    await Promise.all(
      queues.map(async (queue, index) => {
        const emptied = queue.idle().then(() => queue.pending.length === 0);
        if (!(await within(PURGE_WAIT_MS, emptied, () => false)))
          progress.fail(`${queue.name}: still pending, and being retried. ${queue.lastError ?? ''}`);
        else if (queue.failures !== failedBefore[index])
          progress.fail(`${queue.name}: ${queue.lastError ?? 'a batch failed.'}`);
        progress.advance();
      }),
    );
  }

  async #warm(progress: Progress, { invalidated = [], asked, named = [] }: WarmingUrls): Promise<void> {
    const { mirror, files } = this.parts;
    const mirrored = new Set([...asked, ...(mirror?.lostUrls ?? [])]);
    const requests = withUrls([...invalidated, ...this.#warmer.withTokens(asked)], mirrored);
    const skippedBefore = files?.skippedForRoom;
    const uncached = new Map(named.map((url) => [url, new Set<number>()]));
    const onEach = ({ url, status, isCached }: Warmed): void => {
      if (status >= 500) progress.fail(`${url}: not cached (HTTP ${status}).`);
      if (status >= 500 || isCached) uncached.delete(url);
      uncached.get(url)?.add(status);
      progress.advance(isCached ? 'warmed' : 'skipped');
    };

    progress.begin('warm', requests.length);
    if (mirror) await mirror.fill(requests, mirrored, progress.signal, onEach);
    else await this.#warmer.warm(requests, progress.signal, onEach);
    for (const [url, statuses] of uncached)
      if (statuses.size > 0) progress.fail(`${url}: not cached (HTTP ${[...statuses].join(', ')}).`);
    if (files?.skippedForRoom !== skippedBefore)
      progress.fail('Some responses got no static file: edge.staticFiles.maxFiles is reached.');
  }

  async #deploy(progress: Progress): Promise<void> {
    const { deployments } = this.parts;
    if (!deployments) return;
    progress.begin('deploy', deployments.count);
    for (const failure of await deployments.run(() => progress.advance())) progress.fail(failure);
  }
}
