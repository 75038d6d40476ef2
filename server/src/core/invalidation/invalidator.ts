import { awaitWith, currentContext } from '../computation/context';
import type { GuardedStore } from '../store/guarded-store';
import { InputError } from '../support/errors';
import { Announcement } from './announcement';
import { Batch } from './batch';
import { type Invalidation, type InvalidationEvent, isAll, tagsOf } from './invalidation';

/** Must return at once and never throw: the writer may be holding the only database connection. */
export type Emit = (moment: 'before' | 'after', event: InvalidationEvent) => void;

/** A write that is about to commit. */
export interface ExpectedWrite {
  /** Whether its invalidation is left to the end of a `cache.batch`. */
  readonly isBatched: boolean;
  /**
   * Call once it has committed. It never rejects: a failing store must not fail a write.
   * `awaitStamp` is for a stamp that committed with the write, and waits for that in place of telling the store.
   */
  settle(invalidation: Invalidation, awaitStamp?: () => Promise<void>): Promise<void>;
}

/** Told of each invalidation once the store has answered or failed. The writer waits, so it must be quick. */
export type Listener = (outcome: {
  invalidation: Invalidation;
  stamped: readonly string[];
  isConfirmed: boolean;
}) => void;

/** The one way from "this changed" to the store. */
export class Invalidator {
  readonly #listeners: Listener[] = [];
  #openBatches = 0;

  constructor(
    private readonly store: GuardedStore,
    private readonly emit: Emit,
  ) {}

  /** Whether a `cache.batch` may be holding back the invalidation of a write that has committed. */
  get hasOpenBatch(): boolean {
    return this.#openBatches > 0;
  }

  listen(listener: Listener): void {
    this.#listeners.push(listener);
  }

  /** For invalidations that somebody asked for. Rejects if the store does not confirm. */
  async invalidate(invalidation: Invalidation): Promise<void> {
    const { batch } = currentContext();
    if (!batch?.open) return this.#send(invalidation);
    batch.requested = true;
    batch.add(invalidation);
  }

  async expectWrite(): Promise<ExpectedWrite> {
    const { batch } = currentContext();
    const batched = batch?.open ? batch : undefined;
    const announcement = batched ? (batched.announcement ??= this.#announce()) : this.#announce();
    await announcement?.made;

    return {
      isBatched: batched !== undefined,
      settle: async (invalidation, awaitStamp) => {
        if (batched?.open) return batched.add(invalidation);
        // If this fails, the store has logged that and owes the invalidation.
        await this.#send(invalidation, announcement, batched ? undefined : awaitStamp).catch(() => undefined);
      },
    };
  }

  async batch<T>(block: () => T | PromiseLike<T>): Promise<T> {
    if (typeof block !== 'function') throw new InputError('cache.batch needs a function.');
    if (currentContext().batch?.open) return await block();

    const batch = new Batch();
    this.#openBatches += 1;
    const [outcome] = await Promise.allSettled([awaitWith({ batch }, block)]);
    const [sent] = await Promise.allSettled([this.#send(batch.close(), batch.announcement)]);
    this.#openBatches -= 1;

    if (outcome.status === 'rejected') throw outcome.reason;
    if (sent.status === 'rejected' && batch.requested) throw sent.reason;
    return outcome.value;
  }

  #announce(): Announcement | undefined {
    return this.store.takesAnnouncements ? new Announcement(this.store) : undefined;
  }

  async #send(
    invalidation: Invalidation,
    announcement?: Announcement,
    awaitStamp?: () => Promise<void>,
  ): Promise<void> {
    announcement?.stopRenewing();
    const all = isAll(invalidation);
    const tags = tagsOf(invalidation);
    if (tags.length === 0 && !announcement) return;

    const hasEvents = all || invalidation.flags.length > 0;
    if (hasEvents) this.emit('before', { flags: [...invalidation.flags], all });
    let isConfirmed = false;
    try {
      await (awaitStamp ? awaitStamp() : this.store.invalidate(tags, announcement && [announcement.id]));
      void this.store.noteChange();
      isConfirmed = true;
    } finally {
      for (const listener of this.#listeners) listener({ invalidation, stamped: tags, isConfirmed });
    }
    if (hasEvents) this.emit('after', { flags: [...invalidation.flags], all });
  }
}
