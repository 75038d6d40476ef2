/**
 * Makes the calls to one service. A call that fails or times out is retried with backoff, honouring `Retry-After`, for
 * `edge.purgeAttempts` attempts in all. A final failure goes to `onFailure`.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';

import { withTimeout } from '../../core/support/timeout';
import { EVERYTHING, isFlag, mentionedIn, TEST_TAG } from '../../core/tags/tags';
import { describeFailure, PurgeError } from '../errors';
import type { Purger } from '../types';
import type { EdgeTags } from './edge-tags';
import type { TokenBucket } from './token-bucket';

const CALL_MS = 20_000;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 300_000;

export interface SenderOptions {
  readonly purger: Purger;
  readonly edgeTags: EdgeTags;
  readonly attempts: number;
  /** Called when a purge has failed for good. The tags stay pending until the promise settles. It must not reject. */
  readonly onFailure: (tags: readonly string[], error: string) => Promise<void>;
}

export const isMention = (tag: string): boolean => mentionedIn(tag) !== undefined;

export class PurgeSender {
  isRetrying = false;
  sent = 0;
  failures = 0;
  lastError: string | undefined;

  constructor(
    private readonly options: SenderOptions,
    private readonly bucket: TokenBucket | undefined,
    private readonly stopped: AbortSignal,
  ) {}

  /** Sends one batch within the rate, with retries. False if the batch has failed for good. */
  async send(tags: readonly string[]): Promise<boolean> {
    const { length } = this.#hashesOf(tags);
    await this.#pause(this.bucket?.reserve(length) ?? 0);
    const isAccepted = await this.#attempt(tags, length);
    this.isRetrying = false;
    return isAccepted;
  }

  /** Purges a tag that no response carries. Returns what went wrong, if anything did. */
  async test(): Promise<string | undefined> {
    try {
      await this.#call(randomUUID(), [TEST_TAG]);
      return undefined;
    } catch (error) {
      return describeFailure(error, this.options.purger.secrets);
    }
  }

  async #attempt(tags: readonly string[], length: number): Promise<boolean> {
    const { purger, attempts, onFailure } = this.options;
    const id = randomUUID();
    for (let attempt = 1; ; attempt += 1) {
      try {
        await this.#call(id, tags);
        this.sent += length;
        this.lastError = undefined;
        return true;
      } catch (error) {
        this.stopped.throwIfAborted();
        const { isFinal = false, retryAfterMs = 0 } = error instanceof PurgeError ? error : {};
        this.lastError = describeFailure(error, purger.secrets);
        if (isFinal || attempt >= attempts) {
          this.failures += 1;
          await onFailure(tags, this.lastError);
          return false;
        }
        this.isRetrying = true;
        const backoff = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (attempt - 1)) * (1 + Math.random() / 4);
        await this.#pause(Math.max(retryAfterMs, backoff, this.bucket?.reserve(length) ?? 0));
      }
    }
  }

  async #call(id: string, tags: readonly string[]): Promise<void> {
    const { purger } = this.options;
    const call = new AbortController();
    const abort = (): void => call.abort();
    const request = {
      id,
      tags: this.#hashesOf(tags),
      flags: [...new Set(tags.flatMap((tag) => (isFlag(tag) ? tag : (mentionedIn(tag) ?? []))))],
      all: tags.includes(EVERYTHING),
      signal: call.signal,
    };

    this.stopped.addEventListener('abort', abort);
    try {
      await withTimeout(purger.timeoutMs ?? CALL_MS, purger.purge(request));
    } finally {
      this.stopped.removeEventListener('abort', abort);
      abort();
    }
  }

  #hashesOf(tags: readonly string[]): string[] {
    return [...new Set(tags.filter((tag) => !isMention(tag)).map((tag) => this.options.edgeTags.hash(tag)))];
  }

  #pause(ms: number): Promise<void> {
    return pause(ms, undefined, { signal: this.stopped });
  }
}
