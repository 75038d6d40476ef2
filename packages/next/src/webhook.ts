import { revalidateTag } from 'next/cache';

import { createPurgeHandler, type WebhookOptions } from './core/index.js';
import { webhooks } from './webhook-count.js';

/** Returns the `POST` of a route handler. */
export function createWebhookHandler(options: WebhookOptions): (request: Request) => Promise<Response> {
  return createPurgeHandler(options, ({ tags }) => {
    webhooks.count += 1;
    // With any other profile the next visitor would still get the old page. Next.js 15 has no profiles, and acts as this one.
    for (const tag of tags) revalidateTag(tag, { expire: 0 });
  });
}
