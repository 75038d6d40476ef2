import { createHash } from 'node:crypto';

/**
 * A request to Strapi. It becomes a cache key, which Next.js may store and log, so it has only a digest of the headers.
 */
export interface StrapiRequest {
  readonly url: string;
  readonly headersId: string;
  /** With a body, the request is a POST. */
  readonly body?: string;
}

export interface Answer {
  readonly status: number;
  readonly text: string;
}

const headersById = new Map<string, Headers>();

/**
 * Stores a client's headers and returns their digest, the `headersId`. Call it once for each client, since stored
 * headers are never freed.
 */
export function registerHeaders(headers: Headers): string {
  const id = createHash('sha256')
    .update(JSON.stringify([...headers]))
    .digest('base64url');
  headersById.set(id, headers);
  return id;
}

export async function send(
  { url, headersId, body }: StrapiRequest,
  signal?: AbortSignal,
): Promise<Answer & { headers: Headers }> {
  const registered = headersById.get(headersId);
  if (!registered) throw new Error('cache-flag-next: This request belongs to no client of this process.');
  const headers = new Headers(registered);
  if (body !== undefined) headers.set('Content-Type', 'application/json');

  const method = body === undefined ? 'GET' : 'POST';
  // Without `no-store`, the Next.js build caches its own copy of the response, which no tag can invalidate.
  const response = await fetch(url, { method, headers, body, signal, cache: 'no-store' });
  return { status: response.status, text: await response.text(), headers: response.headers };
}
