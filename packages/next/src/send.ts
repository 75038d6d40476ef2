import { createHash } from 'node:crypto';

/** It becomes a cache key, which Next.js may store and log, so it holds no headers but only a digest of them. */
export interface StrapiRequest {
  readonly url: string;
  readonly headersId: string;
  /** Makes it a POST. */
  readonly body?: string;
}

export interface Answer {
  readonly status: number;
  readonly text: string;
}

const headersById = new Map<string, Headers>();

/** Call once for each client, since the headers stay for as long as the process does. */
export function registerHeaders(headers: Headers): string {
  const id = createHash('sha256')
    .update(JSON.stringify([...headers]))
    .digest('base64url');
  headersById.set(id, headers);
  return id;
}

export async function send({ url, headersId, body }: StrapiRequest): Promise<Answer & { headers: Headers }> {
  const registered = headersById.get(headersId);
  if (!registered) throw new Error('cache-flag-next: This request belongs to no client of this process.');
  const headers = new Headers(registered);
  if (body !== undefined) headers.set('Content-Type', 'application/json');

  // Without `no-store` the build keeps a copy of its own, which no tag reaches.
  const response = await fetch(url, { method: body === undefined ? 'GET' : 'POST', headers, body, cache: 'no-store' });
  return { status: response.status, text: await response.text(), headers: response.headers };
}
