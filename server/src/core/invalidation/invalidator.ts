import { awaitWith, currentContext } from '../computation/context';
import type { GuardedStore } from '../store/guarded-store';
import { InputError } from '../support/errors';
import { LIMITS } from '../support/limits';
import { within, withTimeout } from '../support/timeout';
import { Announcement } from './announcement';
import { Batch } from './batch';
import { type Invalidation, type InvalidationEvent, isAll, tagsOf } from './invalidation';

/** Must return at once and never throw: the writer may be holding the only database connection. */
export type Emit = (moment: 'before' | 'after', event: InvalidationEvent) => void;

/** A write that is about to commit. */
export interface ExpectedWrite {
  /** Settles once the write is announced to the store. Await it before the commit. It never rejects. */
  readonly ready: Promise<void> | undefined;
  /**
   * Call after the commit. Never rejects, since a failing store must not fail a write. `onSent` is told whether the
   * store confirmed the invalidation. Inside `cache.batch`, the store is only asked when the block ends.
   */
  settle(invalidation: Invalidation, onSent?: (isConfirmed: boolean) => void): Promise<void>;
}

/** Called for each invalidation once the store has answered or failed. It must be quick, since the writer waits. */
export type Listener = (outcome: {
  invalidation: Invalidation;
  stamped: readonly string[];
  isConfirmed: boolean;
}) => void;

/** Every invalidation passes through here: it is batched, sent to the store, and reported to listeners. */
export class Invalidator {
  readonly #listeners: Listener[] = [];
  readonly #openWrites = new Set<Promise<void>>();
  #openBatches = 0;

  constructor(
    private readonly store: GuardedStore,
    private readonly emit: Emit,
  ) {}

  /** Whether a `cache.batch` may be holding back the invalidation of a write that has committed. */
  get hasOpenBatch(): boolean {
    return this.#openBatches > 0;
  }

  /** Waits, for a bounded time, until the writes that are committing now have been invalidated. */
  async awaitWrites(): Promise<void> {
    if (this.#openWrites.size > 0) await within(LIMITS.stampWaitMs, Promise.all(this.#openWrites), () => undefined);
  }

  listen(listener: Listener): void {
    this.#listeners.push(listener);
  }

  /** For explicit invalidations, as opposed to those caused by a write. Rejects if the store does not confirm. */
  async invalidate(invalidation: Invalidation): Promise<void> {
    const { batch } = currentContext();
    if (!batch?.open) return this.#send(invalidation, (tags) => this.store.invalidate(tags));
    batch.requested = true;
    batch.add(invalidation);
  }

  expectWrite(): ExpectedWrite {
    const { batch } = currentContext();
    const batched = batch?.open ? batch : undefined;
    const announcement = batched ? (batched.announcement ??= this.#announce()) : this.#announce();

    let close: () => void;
    const open = new Promise<void>((resolve) => (close = resolve));
    this.#openWrites.add(open);

    return {
      ready: announcement?.made,
      settle: async (invalidation, onSent) => {
        if (batched?.open) {
          batched.add(invalidation);
          if (batched.onSent) onSent?.(true);
          else batched.onSent = onSent;
        } else {
          // On a failure, `GuardedStore` has logged the error and will resend the invalidation.
          const [sent] = await Promise.allSettled([this.#sendForWrites(invalidation, announcement)]);
          onSent?.(sent.status === 'fulfilled');
        }
        this.#openWrites.delete(open);
        close();
      },
    };
  }

  async batch<T>(block: () => T | PromiseLike<T>): Promise<T> {
    if (typeof block !== 'function') throw new InputError('cache.batch needs a function.');
    if (currentContext().batch?.open) return await block();

    const batch = new Batch();
    this.#openBatches += 1;
    const [outcome] = await Promise.allSettled([awaitWith({ batch }, block)]);
    const [sent] = await Promise.allSettled([this.#sendBatch(batch)]);
    this.#openBatches -= 1;

    if (outcome.status === 'rejected') throw outcome.reason;
    if (sent.status === 'rejected' && batch.requested) throw sent.reason;
    return outcome.value;
  }

  #announce(): Announcement | undefined {
    return this.store.takesAnnouncements ? new Announcement(this.store) : undefined;
  }

  async #sendBatch(batch: Batch): Promise<void> {
    const invalidation = batch.close();
    const { announcement } = batch;
    announcement?.stopRenewing();
    let sending = Promise.resolve();
    // The caller of `cache.batch` may be in a transaction, so the store decides how long the caller may wait.
    const tell = (tags: string[]) =>
      this.store.waitFor((sending = this.store.send(tags, announcement && [announcement.id])));
    try {
      await this.#send(invalidation, tell, announcement);
    } finally {
      void Promise.allSettled([sending]).then(([sent]) => batch.onSent?.(sent.status === 'fulfilled'));
    }
  }

  #sendForWrites(invalidation: Invalidation, announcement: Announcement | undefined): Promise<void> {
    announcement?.stopRenewing();
    const tell = (tags: string[]) =>
      withTimeout(LIMITS.stampWaitMs, this.store.send(tags, announcement && [announcement.id]));
    return this.#send(invalidation, tell, announcement);
  }

  async #send(
    invalidation: Invalidation,
    tell: (tags: string[]) => Promise<void>,
    announcement?: Announcement,
  ): Promise<void> {
    const all = isAll(invalidation);
    const tags = tagsOf(invalidation);
    if (tags.length === 0 && !announcement) return;

    const hasEvents = all || invalidation.flags.length > 0;
    if (hasEvents) this.emit('before', { flags: [...invalidation.flags], all });
    let isConfirmed = false;
    try {
      await tell(tags);
      void this.store.noteChange();
      isConfirmed = true;
    } finally {
      for (const listener of this.#listeners) listener({ invalidation, stamped: tags, isConfirmed });
    }
    if (hasEvents) this.emit('after', { flags: [...invalidation.flags], all });
  }
}
