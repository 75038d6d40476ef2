import type { IncomingHttpHeaders } from 'node:http';

import type { Core } from '@strapi/strapi';

import type { CurrentRequest } from '../core/fragments/fragments';
import type { Context } from './koa';

const previews = new WeakSet<Context>();

export function currentContextOf(strapi: Core.Strapi): Context | undefined {
  return strapi.requestContext.get();
}

/** For a request that asks for drafts somewhere other than in its query string. */
export function markAsPreview(ctx: Context): void {
  previews.add(ctx);
}

export function hasPreviewHeader(headers: IncomingHttpHeaders): boolean {
  return headers['strapi-encode-source-maps'] === 'true';
}

/** Strapi reads any `status` but `published` as draft, an empty one too. */
export function isPreview(ctx: Context): boolean {
  const { status, publicationState, preview } = ctx.query;
  return (
    (status !== undefined && status !== 'published') ||
    publicationState === 'preview' ||
    (preview !== undefined && preview !== 'false' && preview !== '0') ||
    hasPreviewHeader(ctx.headers) ||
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
      isPreview: isPreview(ctx),
      // Lazy, since a response comes to depend on whatever is read of its request.
      get url() {
        return ctx.url;
      },
    }
  );
}
