import { Webhook } from 'standardwebhooks';

import { badOption } from '../errors.js';
import { ANY_CHANGE } from './caching.js';

export interface WebhookOptions {
  /** The `secret` of the webhook in Strapi's `edge.purgers`. */
  secret: string | undefined;
}

export interface Purge {
  /**
   * Invalidate every cached response that has one of these tags. That also covers a purge of everything, which lists a
   * tag that every response has.
   */
  readonly tags: string[];
  /** The invalidated flags, in plain text. */
  readonly flags: string[];
  readonly all: boolean;
}

/** The request is not a valid purge webhook from Strapi. Respond with the HTTP status in `status`. */
export class WebhookError extends Error {
  override readonly name = 'WebhookError';

  constructor(
    message: string,
    readonly status: 400 | 401,
  ) {
    super(message);
  }
}

/**
 * Decodes the secret's base64 as the plugin does: padding is optional, and a last character that completes no byte is
 * ignored.
 */
function verifierOf(secret: string | undefined): Webhook {
  const [, encoded] = /^whsec_([A-Za-z0-9+/]{32,})={0,2}$/.exec(secret ?? '') ?? [];
  if (!encoded) throw badOption('secret', 'must be the secret of the webhook in Strapi: "whsec_" and then base64.');
  const bytes = atob(encoded.length % 4 === 1 ? encoded.slice(0, -1) : encoded);
  const key = Uint8Array.from(bytes, (byte) => byte.charCodeAt(0));
  return new Webhook(key, { format: 'raw' });
}

const isTexts = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((item) => typeof item === 'string');

/**
 * Reads the purge from the request's body. Throws a `WebhookError` unless Strapi signed the request in the last five
 * minutes.
 */
export async function verifyWebhook(request: Request, { secret }: WebhookOptions): Promise<Purge> {
  const verifier = verifierOf(secret);
  const body = await request.text();
  let event: unknown;
  try {
    event = verifier.verify(body, Object.fromEntries(request.headers));
  } catch {
    throw new WebhookError('The signature is wrong or too old. Compare the two secrets and clocks.', 401);
  }

  const { type, data } = (event ?? {}) as { type?: unknown; data?: Partial<Record<keyof Purge, unknown>> };
  if (type !== 'cache-flag.purge' || !isTexts(data?.tags))
    throw new WebhookError('This is not a purge by Cache Flag.', 400);
  return { tags: [...data.tags, ANY_CHANGE], flags: isTexts(data.flags) ? data.flags : [], all: data.all === true };
}

/**
 * Returns a request handler that verifies the webhook and calls `onPurge`. The secret is checked on each request, so
 * that a build does not need it. If `onPurge` throws, Strapi sends the webhook again.
 */
export function createPurgeHandler(
  options: WebhookOptions,
  onPurge: (purge: Purge) => unknown,
): (request: Request) => Promise<Response> {
  return async (request) => {
    try {
      await onPurge(await verifyWebhook(request, options));
      return new Response(null, { status: 204 });
    } catch (error) {
      if (error instanceof WebhookError) return new Response(error.message, { status: error.status });
      throw error;
    }
  };
}
