import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';

import { withTimeout } from '../../core/support/timeout';
import { ANY_CHANGE, EVERYTHING, isFlag, TEST_TAG } from '../../core/tags/tags';
import { describeFailure, PurgeError } from '../errors';
import type { Purger } from '../types';
import type { EdgeTags } from './edge-tags';
import { type QueueAhead, Turn } from './purge-order';
import { TokenBucket } from './token-bucket';

/** How long to gather tags before the first call, since one save is often several transactions. */
const MERGE_MS = 100;
/** How often a front end's queue looks at the CDNs' while it waits for them. */
const LOOK_MS = 20;
const CALL_MS = 20_000;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 300_000;
/** A backlog that would take this long to send, or has this many tags, is replaced by one purge of everything. */
const BACKLOG_SECONDS = 120;
const BACKLOG_TAGS = 50_000;

export interface QueueOptions {
  readonly purger: Purger;
  readonly edgeTags: EdgeTags;
  readonly attempts: number;
  /** The queues whose purges must come first. */
  readonly ahead?: readonly QueueAhead[];
  /** What is pending has changed. */
  readonly onChange: () => void;
  /** The tags stay pending until this has stored them. It must not reject. */
  readonly onFailure: (tags: readonly string[], error: string) => Promise<void>;
}

function oldestOf(tags: ReadonlyMap<string, number>): number {
  const [oldest = Infinity] = tags.values();
  return oldest;
}

/** The purges of one service: merged, batched, paced and retried. A tag is pending until a call for it has succeeded. */
export class PurgeQueue implements QueueAhead {
  readonly name: string;
  readonly isFrontEnd: boolean;
  isRetrying = false;
  sent = 0;
  failures = 0;
  lastError: string | undefined;
  #additions = 0;
  /** Tag → the addition that brought it, oldest first. */
  #waiting = new Map<string, number>();
  #sending = new Map<string, number>();
  /** Tags that were sent before their turn, and are sent again once it has come. */
  #early: { readonly tags: Set<string>; readonly turn: Turn } | undefined;
  #running: Promise<void> | undefined;
  readonly #bucket: TokenBucket | undefined;
  readonly #batchSize: number;
  readonly #maxBacklog: number;
  readonly #stop = new AbortController();

  constructor(private readonly options: QueueOptions) {
    const { name, rate, batchSize = 100, maxBacklog = BACKLOG_TAGS, isFrontEnd = false } = options.purger;
    this.name = name;
    this.isFrontEnd = isFrontEnd;
    this.#bucket = rate && new TokenBucket(rate);
    this.#batchSize = batchSize;
    this.#maxBacklog = Math.min(maxBacklog, this.#bucket?.capacity(BACKLOG_SECONDS, batchSize) ?? Infinity);
  }

  get pending(): string[] {
    return [...new Set([...this.#sending.keys(), ...this.#waiting.keys(), ...(this.#early?.tags ?? [])])];
  }

  set instances(count: number) {
    if (this.#bucket) this.#bucket.instances = count;
  }

  add(tags: Iterable<string>): void {
    const added = [...tags];
    if (added.length === 0) return;
    this.#additions += 1;
    for (const tag of [...added, ANY_CHANGE]) if (!this.#waiting.has(tag)) this.#waiting.set(tag, this.#additions);

    if (this.#waiting.has(EVERYTHING) || this.#waiting.size > this.#maxBacklog)
      this.#waiting = new Map([[EVERYTHING, oldestOf(this.#waiting)]]);
    this.options.onChange();
    this.#running ??= this.#run();
  }

  mark(): () => boolean {
    const additions = this.#additions;
    return () => Math.min(oldestOf(this.#sending), oldestOf(this.#waiting)) > additions;
  }

  /** Settles once nothing is pending, or the queue has stopped. */
  async idle(): Promise<void> {
    await this.#running;
  }

  stop(): void {
    this.#stop.abort();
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

  async #run(): Promise<void> {
    try {
      await this.#pause(MERGE_MS);
      while (this.#waiting.size > 0 || this.#early) {
        if (this.#early?.turn.hasCome) {
          this.add(this.#early.tags);
          this.#early = undefined;
        }
        await (this.#waiting.size > 0 ? this.#sendBatch() : this.#pause(LOOK_MS));
      }
    } catch {
      // Stopped. What is pending stays, for whoever stores it.
    } finally {
      this.#running = undefined;
    }
  }

  async #sendBatch(): Promise<void> {
    // The batch is chosen after the wait, so that what arrives meanwhile is merged into it.
    await this.#pause(this.#bucket?.waitFor(Math.min(this.#waiting.size, this.#batchSize)) ?? 0);
    this.#sending = new Map([...this.#waiting].slice(0, this.#batchSize));
    const tags = [...this.#sending.keys()];
    for (const tag of tags) this.#waiting.delete(tag);

    const turn = new Turn(this.options.ahead ?? []);
    while (!turn.mayGo) await this.#pause(LOOK_MS);
    if (!turn.hasCome) {
      const early = new Set([...(this.#early?.tags ?? []), ...tags]);
      this.#early = { tags: early.size > this.#maxBacklog ? new Set([EVERYTHING]) : early, turn };
    }

    await this.#pause(this.#bucket?.reserve(tags.length) ?? 0);
    await this.#send(tags);
    this.isRetrying = false;
    this.#sending = new Map();
    this.options.onChange();
  }

  async #send(tags: readonly string[]): Promise<void> {
    const { purger, attempts, onFailure } = this.options;
    const id = randomUUID();
    for (let attempt = 1; ; attempt += 1) {
      try {
        await this.#call(id, tags);
        this.sent += tags.length;
        this.lastError = undefined;
        return;
      } catch (error) {
        this.#stop.signal.throwIfAborted();
        const { isFinal = false, retryAfterMs = 0 } = error instanceof PurgeError ? error : {};
        this.lastError = describeFailure(error, purger.secrets);
        if (isFinal || attempt >= attempts) {
          this.failures += 1;
          return onFailure(tags, this.lastError);
        }
        this.isRetrying = true;
        const backoff = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (attempt - 1)) * (1 + Math.random() / 4);
        await this.#pause(Math.max(retryAfterMs, backoff, this.#bucket?.reserve(tags.length) ?? 0));
      }
    }
  }

  async #call(id: string, tags: readonly string[]): Promise<void> {
    const { purger, edgeTags } = this.options;
    const call = new AbortController();
    const abort = (): void => call.abort();
    const request = {
      id,
      tags: tags.map((tag) => edgeTags.hash(tag)),
      flags: tags.filter(isFlag),
      all: tags.includes(EVERYTHING),
      signal: call.signal,
    };

    this.#stop.signal.addEventListener('abort', abort);
    try {
      await withTimeout(CALL_MS, purger.purge(request));
    } finally {
      this.#stop.signal.removeEventListener('abort', abort);
      abort();
    }
  }

  #pause(ms: number): Promise<void> {
    return pause(ms, undefined, { signal: this.#stop.signal });
  }
}
