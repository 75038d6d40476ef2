/** Tells a request for drafts from a custom route's own use of the word `status`. */
import type { Core } from '@strapi/strapi';

import { currentContext } from '../../core/computation/context';
import { isRecord } from '../../core/support/guards';
import type { Context } from '../../host/koa';
import { hasOtherStatus } from '../request/current-request';

/** Whether the query may be the reason for a read of drafts. `status[<type>]=published` does not ask for drafts. */
export function mayAskForDrafts(ctx: Context): boolean {
  const status: unknown = ctx.request.query.status;
  const isPublishedByType = isRecord(status) && Object.values(status).every((value) => value === 'published');
  return hasOtherStatus(ctx) && !isPublishedByType;
}

/**
 * The Document Service reads any object in `status` as `draft`, so a handler that passes such an object is not cached.
 */
export function refuseStatusObjects(strapi: Core.Strapi): void {
  strapi.documents.use(({ params }, next) => {
    const given: unknown = params;
    if (isRecord(given) && isRecord(given.status)) currentContext().scope?.refuse('draft');
    return next();
  });
}
