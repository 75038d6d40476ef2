import type { Core } from '@strapi/strapi';

import type { InvalidateResponse } from '../contracts';
import type { Context } from '../http/koa';
import { getCache } from '../public';
import { answer, Refusal } from './answer';
import { parametersOf, someFlags } from './parameters';

function admit(ctx: Context): void {
  // Even if somebody ticks the permission for the public role.
  if (!ctx.state.auth?.credentials)
    throw new Refusal(403, 'ForbiddenError', 'This route needs an API token or the API key.');
  if (ctx.method === 'HEAD') {
    ctx.set('Allow', 'GET, POST');
    throw new Refusal(405, 'MethodNotAllowedError', 'Use GET or POST.');
  }
}

export function createCacheController({ strapi }: { strapi: Core.Strapi }) {
  return {
    invalidate: answer(async (ctx): Promise<InvalidateResponse> => {
      admit(ctx);
      const given = parametersOf(ctx, ['flags']).get('flags');
      const flags = given && someFlags(given);
      await (flags ? getCache(strapi).invalidate(flags) : getCache(strapi).invalidateAll());
      return { flags: flags ?? [], all: !flags };
    }),
  };
}
