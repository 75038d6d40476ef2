import type { IncomingHttpHeaders } from 'node:http';

import type { Core } from '@strapi/strapi';

import type { CurrentRequest } from '../../core/fragments/fragments';
import { type Context, currentContextOf } from '../../host/koa';

const previews = new WeakSet<Context>();

/** For a request that asks for drafts somewhere other than in its query string. */
export function markAsPreview(ctx: Context): void {
  previews.add(ctx);
}

export function hasPreviewHeader(headers: IncomingHttpHeaders): boolean {
  return headers['strapi-encode-source-maps'] === 'true';
}

/**
 * Strapi reads any `status` but `published` as draft, an empty one too. A custom route may mean something else by it.
 */
export function hasOtherStatus({ request }: Context): boolean {
  const { status } = request.query;
  return status !== undefined && status !== 'published';
}

/** Whether the request asks for a preview in a way that can mean nothing else. */
export function isPreview(ctx: Context): boolean {
  const { publicationState, preview } = ctx.request.query;
  return (
    publicationState === 'preview' ||
    (preview !== undefined && preview !== 'false' && preview !== '0') ||
    hasPreviewHeader(ctx.req.headers) ||
    previews.has(ctx) ||
    ctx.state.route?.info?.pluginName === 'content-manager'
  );
}

export function currentRequest(strapi: Core.Strapi): CurrentRequest | undefined {
  const ctx = currentContextOf(strapi);
  return (
    ctx && {
      path: ctx.path,
      locale: ctx.query.locale,
      // A fragment's key has no query string, so a request that might ask for drafts must not read or store fragments.
      isPreview: isPreview(ctx) || hasOtherStatus(ctx),
      // Lazy, since a response comes to depend on whatever is read of its request.
      get url() {
        return ctx.url;
      },
    }
  );
}
