import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import type { InvalidateRequest, InvalidateResponse, SaveSourcesRequest, SourcesResponse } from '../contracts';
import { InputError } from '../core/errors';
import type { Context } from '../http/koa';
import { getCache, getSources } from '../public';
import { runtimeOf } from '../runtime';
import { answer, Refusal } from './answer';
import { someFlags } from './parameters';

const SaveSources: z.ZodType<SaveSourcesRequest> = z.strictObject({
  edits: z.array(z.strictObject({ id: z.string(), from: z.array(z.string()), to: z.string() })),
});

const Invalidate: z.ZodType<InvalidateRequest> = z.union(
  [
    z.strictObject({ flags: z.string() }),
    z.strictObject({ source: z.string() }),
    z.strictObject({ all: z.literal(true) }),
  ],
  { error: 'Send one of `flags`, `source` or `all`.' },
);

function bodyOf<T>(ctx: Context, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse((ctx.request as { body?: unknown }).body);
  if (error) throw new InputError(z.prettifyError(error));
  return data;
}

export function createAdminController({ strapi }: { strapi: Core.Strapi }) {
  async function listSources(): Promise<SourcesResponse> {
    return {
      sources: await getSources(strapi).list(),
      allowAdminChanges: runtimeOf(strapi).settings.allowAdminChanges,
    };
  }

  return {
    listSources: answer(listSources),

    saveSources: answer(async (ctx) => {
      if (!runtimeOf(strapi).settings.allowAdminChanges) {
        throw new Refusal(403, 'ForbiddenError', 'Source flags are read-only, because `allowAdminChanges` is false.');
      }
      await getSources(strapi).edit(bodyOf(ctx, SaveSources).edits);
      return listSources();
    }),

    invalidate: answer(async (ctx): Promise<InvalidateResponse> => {
      const request = bodyOf(ctx, Invalidate);
      if ('source' in request) return { flags: await getSources(strapi).invalidate(request.source), all: false };

      const flags = 'flags' in request ? someFlags(request.flags) : undefined;
      await (flags ? getCache(strapi).invalidate(flags) : getCache(strapi).invalidateAll());
      return { flags: flags ?? [], all: !flags };
    }),
  };
}
