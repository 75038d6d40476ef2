import { PurgeError } from '../../errors';

const LONGEST_WAIT_MS = 3_600_000;

/** `Retry-After` is seconds or a date. */
function retryAfterOf(headers: Headers): number | undefined {
  const value = headers.get('Retry-After') ?? '';
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(ms, 0), LONGEST_WAIT_MS);
}

/** Whether a failed call is not worth retrying: a redirect, or a 4xx other than a timeout or a rate limit. */
export const isFinalStatus = (status: number): boolean => status < 500 && status !== 408 && status !== 429;

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export interface Caller {
  /** Returns the body of a 2xx answer. A redirect is not followed, since it would carry the credentials elsewhere. */
  readonly call: (url: string | URL, init: RequestInit) => Promise<string>;
  readonly postJson: (url: URL, headers: Record<string, string>, body: object, signal: AbortSignal) => Promise<string>;
}

export function callerOver(send: Fetch): Caller {
  const call: Caller['call'] = async (url, init) => {
    const response = await send(String(url), { method: 'POST', redirect: 'manual', ...init });
    const body = await response.text();
    if (response.ok) return body;

    const { status, headers } = response;
    throw new PurgeError(`HTTP ${status}: ${body}`, {
      isFinal: isFinalStatus(status),
      retryAfterMs: retryAfterOf(headers),
    });
  };
  return {
    call,
    postJson: (url, headers, body, signal) =>
      call(url, { headers: { ...headers, 'Content-Type': 'application/json' }, body: JSON.stringify(body), signal }),
  };
}
