/**
 * A save never waits for its purge: it only adds tags to this queue.
 *
 * The queue also carries "mentions": flags that are passed to the purger in plain text, and purge nothing themselves.
 */
import { setTimeout as pause } from 'node:timers/promises';

import { optional, span } from '../../config/values';
import { isAnyDraft } from '../../content/surrogate-keys/keys';
import { widenPurge } from '../../content/surrogate-keys/widening';
import { ANY_CHANGE, ANY_DRAFT, EVERYTHING } from '../../core/tags/tags';
import { type Progress, type QueueAhead, Turn } from './purge-order';
import { isMention, PurgeSender, type SenderOptions } from './purge-sender';
import { type Repeat, Repeats, tagsOf } from './repeats';
import { TokenBucket } from './token-bucket';

/** How long to gather tags before the first call, since one save is often several transactions. */
const MERGE_MS = 100;
/** How often a queue checks whether a repeat is due, or whether the CDNs that it waits for are done. */
const LOOK_MS = 20;
/**
 * A backlog that would take this long to send, or has this many tags, is widened to fewer, broader tags. If it is still
 * too long, it becomes one purge of everything.
 */
const BACKLOG_SECONDS = 120;
const BACKLOG_TAGS = 50_000;
/** Keeps a webhook's body small. */
const MENTIONS_PER_CALL = 200;

export interface QueueOptions extends SenderOptions {
  /** The queues whose purges must come first. */
  readonly ahead?: readonly QueueAhead[];
  /** Called when the pending tags have changed. */
  readonly onChange: () => void;
}

function oldestOf(tags: ReadonlyMap<string, number>): number {
  const [oldest = Infinity] = tags.values();
  return oldest;
}

/** One service's purges: merged, batched, paced and retried. A tag is pending until a call for it has succeeded. */
export class PurgeQueue implements QueueAhead {
  readonly name: string;
  readonly isFrontEnd: boolean;
  #additions = 0;
  /** Tag → the number of the `add` call that queued it, oldest first. */
  #waiting = new Map<string, number>();
  #sending = new Map<string, number>();
  /** Mentions are sent with the tags, and do not count towards the batch size or the rate limit. */
  readonly #mentions = new Set<string>();
  readonly #repeats = new Repeats();
  readonly #repeatAfterMs: number;
  #confirmedAt = -Infinity;
  #running: Promise<void> | undefined;
  readonly #bucket: TokenBucket | undefined;
  readonly #sender: PurgeSender;
  readonly #batchSize: number;
  readonly #maxBacklog: number;
  readonly #stop = new AbortController();

  constructor(private readonly options: QueueOptions) {
    const { name, rate, batchSize = 100, maxBacklog = BACKLOG_TAGS, isFrontEnd = false } = options.purger;
    this.name = name;
    this.isFrontEnd = isFrontEnd;
    this.#bucket = rate && new TokenBucket(rate);
    this.#sender = new PurgeSender(options, this.#bucket, this.#stop.signal);
    this.#batchSize = batchSize;
    this.#repeatAfterMs = optional(span).parse(options.purger.repeatAfter) ?? 0;
    this.#maxBacklog = Math.min(maxBacklog, this.#bucket?.capacity(BACKLOG_SECONDS, batchSize) ?? Infinity);
  }

  get pending(): string[] {
    return [...new Set([...this.#sending.keys(), ...this.#waiting.keys(), ...this.#mentions, ...this.#repeats.tags])];
  }

  get isRetrying(): boolean {
    return this.#sender.isRetrying;
  }

  get sent(): number {
    return this.#sender.sent;
  }

  get failures(): number {
    return this.#sender.failures;
  }

  get lastError(): string | undefined {
    return this.#sender.lastError;
  }

  set instances(count: number) {
    if (this.#bucket) this.#bucket.instances = count;
  }

  add(tags: Iterable<string>): void {
    const added = [...tags];
    if (added.length === 0) return;
    this.#additions += 1;
    const purged = added.filter((tag) => !isMention(tag));
    const isOfDrafts = purged.every((tag) => isAnyDraft(tag) || tag === ANY_DRAFT);
    // A response with too many tags for its header carries these catch-all tags instead.
    purged.push(isOfDrafts ? ANY_DRAFT : ANY_CHANGE);
    for (const tag of purged) if (!this.#waiting.has(tag)) this.#waiting.set(tag, this.#additions);
    if (!this.options.purger.ignoresFlags) for (const tag of added.filter(isMention)) this.#mentions.add(tag);

    this.#shrink();
    this.options.onChange();
    this.#running ??= this.#run();
  }

  mark(): Progress {
    const additions = this.#additions;
    const isSent = (): boolean => Math.min(oldestOf(this.#sending), oldestOf(this.#waiting)) > additions;
    return {
      isSent: this.#onceInEffect(isSent),
      isDone: this.#onceInEffect(() => isSent() && this.#repeats.oldestAddition > additions),
    };
  }

  /** Settles once nothing is pending, or the queue has stopped. */
  async idle(): Promise<void> {
    await this.#running;
  }

  stop(): void {
    this.#stop.abort();
  }

  test(): Promise<string | undefined> {
    return this.#sender.test();
  }

  /**
   * Returns a check that is true once `isConfirmed` is, and `takesEffectMs` has passed since the last accepted call.
   */
  #onceInEffect(isConfirmed: () => boolean): () => boolean {
    let inEffectAt: number | undefined;
    return () => {
      if (isConfirmed()) inEffectAt ??= this.#confirmedAt + (this.options.purger.takesEffectMs ?? 0);
      return performance.now() >= (inEffectAt ?? Infinity);
    };
  }

  #shrink(): void {
    const oldest = oldestOf(this.#waiting);
    if (this.#waiting.size > this.#maxBacklog)
      this.#waiting = new Map([...widenPurge(this.#waiting.keys(), this.#maxBacklog)].map((tag) => [tag, oldest]));

    const isTooLong = this.#waiting.size > this.#maxBacklog || this.#mentions.size > BACKLOG_TAGS;
    if (!isTooLong && !this.#waiting.has(EVERYTHING)) return;
    this.#waiting = new Map([[EVERYTHING, oldest]]);
    this.#mentions.clear();
  }

  /** Moves the next call's tags and mentions from waiting to sending. */
  #takeBatch(): string[] {
    this.#sending = new Map([...this.#waiting].slice(0, this.#batchSize));
    for (const tag of this.#sending.keys()) this.#waiting.delete(tag);
    for (const mention of [...this.#mentions].slice(0, MENTIONS_PER_CALL)) {
      this.#mentions.delete(mention);
      this.#sending.set(mention, this.#additions);
    }
    // The remaining mentions need another call, which needs a tag. `ANY_DRAFT` purges the fewest responses.
    if (this.#mentions.size > 0 && this.#waiting.size === 0) this.#waiting.set(ANY_DRAFT, this.#additions);
    return [...this.#sending.keys()];
  }

  async #run(): Promise<void> {
    try {
      await this.#pause(MERGE_MS);
      while (this.#waiting.size > 0 || !this.#repeats.isEmpty) {
        // A batch can cause a repeat of each kind, so each kind gets a call for each batch, or they would pile up.
        const sent = [await this.#sendDueRepeats(true), await this.#sendDueRepeats(false)];
        if (this.#waiting.size > 0) await this.#sendBatch();
        else if (!sent.includes(true)) await this.#waitForWork();
      }
    } catch {
      // The queue was stopped. Its pending tags are kept, so that they can be stored in the outbox.
    } finally {
      this.#running = undefined;
    }
  }

  /** Waits while only repeats are pending. A new tag gets the same `MERGE_MS` delay as in an idle queue. */
  async #waitForWork(): Promise<void> {
    await this.#pause(LOOK_MS);
    if (this.#waiting.size > 0) await this.#pause(MERGE_MS);
  }

  async #sendBatch(): Promise<void> {
    // The batch is chosen after the wait, so that what arrives meanwhile is merged into it.
    await this.#pause(this.#bucket?.waitFor(Math.min(this.#waiting.size, this.#batchSize)) ?? 0);
    const tags = this.#takeBatch();

    const turn = new Turn(this.options.ahead ?? []);
    while (!turn.mayGo) await this.#pause(LOOK_MS);
    const addition = oldestOf(this.#sending);
    const isEarly = !turn.hasCome;
    if (isEarly) this.#repeats.add({ tags, addition, isDue: () => turn.hasCome, isRepeated: true });

    // An early call needs no repeat of its own, unless a failing CDN may keep the later call waiting.
    await this.#sendPaced({ tags, addition, isRepeated: !isEarly || !turn.isSent });
    this.#sending = new Map();
    this.options.onChange();
  }

  /** Sends due repeats of one kind in one call. False if there are none. */
  async #sendDueRepeats(isRepeated: boolean): Promise<boolean> {
    const due = this.#repeats.due(isRepeated, (tags) => {
      const mentions = tags.filter(isMention).length;
      return mentions <= MENTIONS_PER_CALL && tags.length - mentions <= this.#batchSize;
    });
    if (due.length === 0) return false;
    await this.#sendPaced({
      tags: tagsOf(due),
      addition: Math.min(...due.map(({ addition }) => addition)),
      isRepeated,
    });
    this.#repeats.remove(due);
    this.options.onChange();
    return true;
  }

  async #sendPaced({ tags, addition, isRepeated }: Omit<Repeat, 'isDue'>): Promise<void> {
    if (!(await this.#sender.send(tags))) return;
    this.#confirmedAt = performance.now();
    const dueAt = this.#confirmedAt + this.#repeatAfterMs;
    if (isRepeated && this.#repeatAfterMs > 0)
      this.#repeats.add({ tags, addition, isDue: () => performance.now() >= dueAt, isRepeated: false });
  }

  #pause(ms: number): Promise<void> {
    return pause(ms, undefined, { signal: this.#stop.signal });
  }
}
