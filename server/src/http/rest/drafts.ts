/** Tells a request for drafts from a custom route's own use of the word `status`. */
import type { Core } from '@strapi/strapi';

import { currentContext } from '../../core/computation/context';
import { isRecord } from '../../core/support/guards';
import type { Context } from '../../host/koa';
import { hasOtherStatus } from '../request/current-request';

/** Whether a response that read drafts did so because of the request. `status[<type>]=published` asks for none. */
export function mayAskForDrafts(ctx: Context): boolean {
  const status: unknown = ctx.request.query.status;
  const isPublishedByType = isRecord(status) && Object.values(status).every((value) => value === 'published');
  return hasOtherStatus(ctx) && !isPublishedByType;
}

/** The Document Service reads any object as `draft`, so a handler that passes one on does ask for drafts. */
export function refuseStatusObjects(strapi: Core.Strapi): void {
  strapi.documents.use(({ params }, next) => {
    const given: unknown = params;
    if (isRecord(given) && isRecord(given.status)) currentContext().scope?.refuse('draft');
    return next();
  });
}
