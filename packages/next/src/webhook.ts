import { revalidateTag } from 'next/cache';

import { createPurgeHandler, type WebhookOptions } from './core/index.js';
import { webhooks } from './webhook-count.js';

/** Returns the `POST` of a Next.js route handler that receives Strapi's purge webhook. */
export function createWebhookHandler(options: WebhookOptions): (request: Request) => Promise<Response> {
  return createPurgeHandler(options, ({ tags }) => {
    webhooks.count += 1;
    // With any cache profile but `{ expire: 0 }`, the next visitor would still get the stale page. Next.js 15 ignores
    // this argument and always expires the tag at once.
    for (const tag of tags) revalidateTag(tag, { expire: 0 });
  });
}
