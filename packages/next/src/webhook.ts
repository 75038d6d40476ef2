import { revalidateTag } from 'next/cache';
import { Webhook } from 'standardwebhooks';

import { badOption } from './errors.js';
import { ANY_CHANGE } from './tags.js';

export interface WebhookOptions {
  /** The `secret` of the webhook in Strapi's `edge.purgers`. */
  secret: string | undefined;
}

function verifierOf(secret: string | undefined): Webhook {
  if (secret && /^whsec_[A-Za-z0-9+/]{32,}={0,2}$/.test(secret)) return new Webhook(secret);
  throw badOption('secret', 'must be the secret of the webhook in Strapi: "whsec_" and then base64.');
}

function tagsOf(event: unknown): string[] | undefined {
  const { type, data } = (event ?? {}) as { type?: unknown; data?: { tags?: unknown } };
  const tags = type === 'cache-flag.purge' ? data?.tags : undefined;
  return Array.isArray(tags) && tags.every((tag) => typeof tag === 'string') ? tags : undefined;
}

/** Returns the `POST` of a route handler. The secret is checked at each call, so that a build does not need it. */
export function createWebhookHandler({ secret }: WebhookOptions): (request: Request) => Promise<Response> {
  return async (request) => {
    const verifier = verifierOf(secret);
    const body = await request.text();
    let event: unknown;
    try {
      event = verifier.verify(body, Object.fromEntries(request.headers));
    } catch {
      return new Response('The signature is wrong or too old. Compare the two secrets and clocks.', { status: 401 });
    }

    const tags = tagsOf(event);
    if (!tags) return new Response('This is not a purge by Cache Flag.', { status: 400 });
    // With any other profile the next visitor would still get the old page.
    for (const tag of [...tags, ANY_CHANGE]) revalidateTag(tag, { expire: 0 });
    return new Response(null, { status: 204 });
  };
}
