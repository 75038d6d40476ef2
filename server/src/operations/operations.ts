/** Purge, warm, deploy and refresh, as the service, the routes, the admin panel and the command all run them. */
import type { Job, Operation, Target } from '../contracts';
import { ALL, type Invalidation } from '../core/invalidation/invalidation';
import { InputError, quote } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import { LIMITS } from '../core/support/limits';
import { within } from '../core/support/timeout';
import { parseFlags } from '../core/tags/flags';
import { pathTag } from '../core/tags/tags';
import { configuredUrls, ownUrl, warm, type Warmed } from '../edge/warming/warmer';
import type { Runtime } from '../runtime';
import type { Progress } from './jobs';

const PURGE_WAIT_MS = 120_000;

const TARGETS: Record<Operation, readonly string[]> = {
  purge: ['flags', 'urls'],
  warm: ['urls'],
  deploy: [],
  refresh: ['flags', 'urls', 'expired'],
};

interface ParsedTarget {
  readonly flags?: string[];
  readonly urls?: string[];
  readonly expired?: boolean;
}

function parseTarget({ strapi }: Runtime, operation: Operation, target: unknown): ParsedTarget {
  const names = isRecord(target) ? Object.keys(target) : [];
  if (!isRecord(target) || names.length > 1 || names.some((name) => !TARGETS[operation].includes(name))) {
    const takes = TARGETS[operation].map(quote).join(' or ');
    throw new InputError(
      takes ? `${operation} takes one of ${takes}, or nothing for everything.` : `${operation} takes no options.`,
    );
  }
  if ('expired' in target && target.expired !== true) throw new InputError('`expired` can only be true.');
  const flags = 'flags' in target ? parseFlags(target.flags) : undefined;
  const urls = 'urls' in target ? [target.urls].flat().map((url) => ownUrl(strapi, url)) : undefined;
  if ((flags ?? urls)?.length === 0)
    throw new InputError(`\`${names[0]}\` is empty. Leave it out to ${operation} everything.`);
  if (urls && urls.length > LIMITS.urlsPerCall)
    throw new InputError(`Too many URLs: one call takes ${LIMITS.urlsPerCall}.`);
  return { flags, urls, expired: 'expired' in target };
}

const pathOf = (url: string): string => url.split('?', 1)[0] ?? '';

function invalidationOf({ flags, urls }: ParsedTarget): Invalidation {
  return flags || urls ? { flags: flags ?? [], tags: (urls ?? []).map((url) => pathTag(pathOf(url))) } : ALL;
}

/** Runs `enqueue`, and waits for this instance's queues to empty. */
async function purgeStep({ edge }: Runtime, progress: Progress, enqueue: () => void | Promise<void>): Promise<void> {
  const queues = edge?.purges?.queues ?? [];
  const failedBefore = queues.map(({ failures }) => failures);
  await enqueue();
  if (queues.length === 0) return;

  progress.begin('purge', queues.length);
  await Promise.all(
    queues.map(async (queue, index) => {
      const isDone = await within(
        PURGE_WAIT_MS,
        queue.idle().then(() => queue.pending.length === 0),
        () => false,
      );
      if (!isDone) progress.fail(`${queue.name}: still pending, and being retried. ${queue.lastError ?? ''}`);
      else if (queue.failures !== failedBefore[index])
        progress.fail(`${queue.name}: ${queue.lastError ?? 'a batch failed.'}`);
      progress.advance();
    }),
  );
}

interface Warming {
  readonly ended?: readonly string[];
  readonly asked: readonly string[];
  /** These must end up cached. Of the others, some may well be gone or not public. */
  readonly named?: readonly string[];
}

async function warmStep(
  runtime: Runtime,
  progress: Progress,
  { ended = [], asked, named = [] }: Warming,
): Promise<void> {
  const mirror = runtime.edge?.mirror;
  const [required, mirrored] = [new Set(named), new Set([...asked, ...(mirror?.lost ?? [])])];
  const urls = [...new Set([...ended, ...mirrored])];
  const skippedForRoom = mirror?.files.skippedForRoom;
  const onEach = ({ url, status, isCached }: Warmed): void => {
    if (status >= 500 || (!isCached && required.has(url))) progress.fail(`${url}: not cached (HTTP ${status}).`);
    progress.advance(isCached ? 'warmed' : 'skipped');
  };

  progress.begin('warm', urls.length);
  await (mirror ? mirror.fill(urls, mirrored, onEach, progress.signal) : warm(runtime, urls, onEach, progress.signal));
  if (mirror?.files.skippedForRoom !== skippedForRoom)
    progress.fail('Some responses got no static file: edge.staticFiles.maxFiles is reached.');
}

async function deployStep({ edge }: Runtime, progress: Progress): Promise<void> {
  if (!edge?.deployments?.deployers.length) return;
  progress.begin('deploy', edge.deployments.deployers.length);
  for (const failure of await edge.deployments.run(() => progress.advance())) progress.fail(failure);
}

async function refresh(runtime: Runtime, parsed: ParsedTarget, progress: Progress): Promise<void> {
  const { content, edge } = runtime;
  await purgeStep(runtime, progress, () =>
    parsed.expired
      ? edge?.deferral?.release((tags) => content.invalidate({ flags: [], tags }))
      : content.invalidate(invalidationOf(parsed)),
  );
  await edge?.mirror?.files.sweep();

  const ended = (await edge?.popularUrls.takeEnded({ expired: parsed.expired ?? false })) ?? [];
  const asked = parsed.urls ?? (parsed.flags || parsed.expired ? [] : await configuredUrls(runtime));
  await warmStep(runtime, progress, { ended, asked, named: parsed.urls });
  await deployStep(runtime, progress);
}

/** Throws at once for a request that cannot be met. Otherwise the job is running, and `done` tells how it ended. */
export function startOperation(
  runtime: Runtime,
  operation: Operation,
  target: Target,
  onProgress?: (job: Job) => void,
): { job: Job; done: Promise<Job> } {
  const { edge, jobs, settings } = runtime;
  const parsed = parseTarget(runtime, operation, target);
  if (operation === 'purge' && !edge?.purges?.queues.length)
    throw new InputError('There is nothing to purge: edge.purgers is empty.');
  if (operation === 'deploy' && !edge?.deployments?.deployers.length)
    throw new InputError('There is nothing to deploy with: edge.deployers is empty.');
  if (operation === 'warm' && !settings.responses.enabled)
    throw new InputError('There is nothing to warm: responses.enabled is false.');

  return jobs.start(operation, onProgress, async (progress) => {
    if (operation === 'refresh') return refresh(runtime, parsed, progress);
    if (operation === 'purge') {
      const { flags, tags } = invalidationOf(parsed);
      return purgeStep(runtime, progress, () => edge?.purge([...flags, ...tags]));
    }
    if (operation === 'warm')
      await warmStep(runtime, progress, { asked: parsed.urls ?? (await configuredUrls(runtime)), named: parsed.urls });
    return deployStep(runtime, progress);
  });
}
