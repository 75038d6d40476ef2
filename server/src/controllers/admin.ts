import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import {
  type FlagDoubt,
  type InvalidateRequest,
  type InvalidateResponse,
  OPERATIONS,
  type SaveSourcesRequest,
  type SourcesResponse,
  type Target,
} from '../contracts';
import { STORE_KEY } from '../core/store/keys';
import { InputError } from '../core/support/errors';
import { LIMITS } from '../core/support/limits';
import { ownTag } from '../core/tags/tags';
import { doubtsAbout } from '../insight/typos';
import { getCache, getOperations, getSources } from '../public';
import { runtimeOf } from '../runtime';
import { startJob } from '../services/operations';
import { answer, HttpError } from './answer';
import { parsedBodyOf, someFlags } from './parameters';

const SaveSources: z.ZodType<SaveSourcesRequest> = z.strictObject({
  edits: z.array(z.strictObject({ id: z.string(), from: z.array(z.string()), to: z.string() })),
});

const Invalidate: z.ZodType<InvalidateRequest> = z.union(
  [
    z.strictObject({ flags: z.string() }),
    z.strictObject({ source: z.string() }),
    z.strictObject({ uid: z.string(), documentIds: z.array(z.string()).min(1).max(LIMITS.flagsPerCall) }),
    z.strictObject({ key: z.string().regex(STORE_KEY) }),
    z.strictObject({ all: z.literal(true) }),
  ],
  { error: 'Send one of `flags`, `source`, `key` or `all`, or `uid` with `documentIds`.' },
);

export function createAdminController({ strapi }: { strapi: Core.Strapi }) {
  async function listSources(): Promise<SourcesResponse> {
    const { settings, statistics } = runtimeOf(strapi);
    const sources = await getSources(strapi).list();
    const unusedFlags = [...new Set(sources.flatMap(({ flags }) => flags))].filter((flag) => statistics.isUnused(flag));
    const typos = doubtsAbout(unusedFlags, statistics.usedFlags).filter(({ nearMatch }) => nearMatch);
    return { sources, allowAdminChanges: settings.allowAdminChanges, unusedFlags, typos };
  }

  async function unknownAmong(flags: readonly string[]): Promise<FlagDoubt[]> {
    const { statistics, sourceFlags } = runtimeOf(strapi);
    const known = new Set([...statistics.usedFlags, ...[...(await sourceFlags.effective()).values()].flat()]);
    const unused = flags.filter((flag) => statistics.isUnused(flag) && !flag.startsWith('element:'));
    return doubtsAbout(unused, known);
  }

  return {
    listSources: answer(listSources),

    saveSources: answer(async (ctx) => {
      if (!runtimeOf(strapi).settings.allowAdminChanges) {
        throw new HttpError(403, 'ForbiddenError', 'Source flags are read-only, because `allowAdminChanges` is false.');
      }
      await getSources(strapi).edit(parsedBodyOf(ctx, SaveSources).edits);
      return listSources();
    }),

    /** Answers at once. The panel follows the job through the status. */
    start: answer(async (ctx) => {
      const operation = OPERATIONS.find((name) => name === ctx.params?.operation);
      if (!operation) throw new InputError(`The operations are ${OPERATIONS.join(', ')}.`);
      return (await startJob(strapi, operation, (ctx.request as { body?: Target }).body ?? {})).job;
    }),
    test: answer(() => getOperations(strapi).testPurgers()),
    retry: answer(async () => ({ retried: await getOperations(strapi).retryPurges() })),

    invalidate: answer(async (ctx): Promise<InvalidateResponse> => {
      const request = parsedBodyOf(ctx, Invalidate);
      if ('source' in request) return { flags: await getSources(strapi).invalidate(request.source), all: false };

      if ('key' in request) {
        await runtimeOf(strapi).content.invalidate({ flags: [], tags: [ownTag(request.key)], subjects: [] });
        return { flags: [], all: false };
      }
      if ('uid' in request) {
        const cache = getCache(strapi);
        await cache.batch(async () => {
          for (const documentId of request.documentIds) await cache.invalidateElement(request.uid, { documentId });
        });
        return { flags: [], all: false };
      }

      const flags = 'flags' in request ? someFlags(request.flags) : undefined;
      await (flags ? getCache(strapi).invalidate(flags) : getCache(strapi).invalidateAll());
      const unknown = flags ? await unknownAmong(flags) : [];
      return { flags: flags ?? [], all: !flags, ...(unknown.length > 0 && { unknown }) };
    }),
  };
}
