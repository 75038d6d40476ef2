import { PassThrough } from 'node:stream';

import type { Core } from '@strapi/strapi';

import {
  type InvalidateResponse,
  type Job,
  type Operation,
  OPERATIONS,
  PROGRESS_TYPE,
  type Target,
} from '../contracts';
import type { Context } from '../host/koa';
import { measureFragments } from '../insight/fragments';
import { METRICS_TYPE, metricsOf } from '../insight/metrics';
import { statusOf } from '../insight/status';
import { getCache, getOperations } from '../public';
import { runtimeOf } from '../runtime';
import { startJob } from '../services/operations';
import { answer, HttpError } from './answer';
import { parametersOf, someFlags } from './parameters';

function checkAccess(ctx: Context): void {
  // Anonymous callers are refused even if the public role has been given the permission.
  if (!ctx.state.auth?.credentials)
    throw new HttpError(403, 'ForbiddenError', 'This route needs an API token or the API key.');
  if (ctx.method === 'HEAD') {
    ctx.set('Allow', 'GET, POST');
    throw new HttpError(405, 'MethodNotAllowedError', 'Use GET or POST.');
  }
}

function targetOf(ctx: Context): Target {
  const parameters = Object.fromEntries(parametersOf(ctx, ['flags', 'urls', 'expired']));
  // The operation checks the values.
  return parameters.expired ? ({ ...parameters, expired: parameters.expired.join() === 'true' } as Target) : parameters;
}

export function createCacheController({ strapi }: { strapi: Core.Strapi }) {
  /** Answers when the job has ended, or for `Accept: application/x-ndjson` with a line at each step. */
  const operation = (name: Operation) =>
    answer(async (ctx) => {
      checkAccess(ctx);
      if (ctx.get('Accept') !== PROGRESS_TYPE) {
        const job = await getOperations(strapi)[name](targetOf(ctx));
        ctx.status = job.state === 'done' ? 200 : 502;
        return job;
      }
      const lines = new PassThrough();
      const write = (job: Job): boolean => lines.write(`${JSON.stringify(job)}\n`);
      // A slow client misses progress lines, but always gets the final line.
      const { done } = await startJob(strapi, name, targetOf(ctx), (job) => lines.writableNeedDrain || write(job));
      void done.then((job) => {
        write(job);
        lines.end();
      });
      ctx.type = PROGRESS_TYPE;
      Object.assign(ctx, { compress: false });
      return lines;
    });

  const withoutParameters = (handler: (ctx: Context) => Promise<object | string>) =>
    answer((ctx) => {
      checkAccess(ctx);
      parametersOf(ctx, []);
      return handler(ctx);
    });

  return {
    ...Object.fromEntries(OPERATIONS.map((name) => [name, operation(name)])),
    status: withoutParameters(() => getOperations(strapi).status()),
    metrics: withoutParameters(async (ctx) => {
      const runtime = runtimeOf(strapi);
      const [status, entries] = [await statusOf(runtime), await measureFragments(runtime)];
      const { invalidations } = runtime.statistics;
      ctx.set('Content-Type', METRICS_TYPE);
      return metricsOf({
        ...status,
        entries,
        invalidations,
        staleIfError: runtime.statistics.staleIfError,
        maxSize: runtime.settings.maxSize,
      });
    }),
    retry: withoutParameters(async () => ({ retried: await getOperations(strapi).retryPurges() })),
    test: withoutParameters(async () => ({ purgers: await getOperations(strapi).testPurgers() })),

    invalidate: answer(async (ctx): Promise<InvalidateResponse> => {
      checkAccess(ctx);
      const given = parametersOf(ctx, ['flags']).get('flags');
      const flags = given && someFlags(given);
      await (flags ? getCache(strapi).invalidate(flags) : getCache(strapi).invalidateAll());
      return { flags: flags ?? [], all: !flags };
    }),
  };
}
