import { messageOf } from '../core/support/errors';

/** A purge that the service did not accept. */
export class PurgeError extends Error {
  override readonly name = 'CacheFlagPurgeError';
  readonly retryAfterMs: number | undefined;
  /** Trying again unchanged cannot help. */
  readonly isFinal: boolean;

  constructor(message: string, { retryAfterMs, isFinal = false }: { retryAfterMs?: number; isFinal?: boolean } = {}) {
    super(message);
    this.retryAfterMs = retryAfterMs;
    this.isFinal = isFinal;
  }
}

/** An error as one short line that is safe for logs and the browser. */
export function describeFailure(error: unknown, secrets: readonly string[] = []): string {
  const cause = error instanceof Error && error.cause ? ` (${messageOf(error.cause)})` : '';
  const safe = secrets
    .filter(Boolean)
    .reduce((text, secret) => text.replaceAll(secret, '[hidden]'), messageOf(error) + cause);
  return safe.replace(/\s+/g, ' ').trim().slice(0, 500);
}
