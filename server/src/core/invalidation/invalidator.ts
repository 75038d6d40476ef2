import { awaitWith, currentContext } from '../computation/context';
import type { GuardedStore } from '../store/guarded-store';
import { InputError } from '../support/errors';
import { EVERYTHING } from '../tags/tags';
import { Announcement } from './announcement';
import { Batch } from './batch';
import { type Invalidation, type InvalidationEvent, isAll } from './invalidation';

/** Must return at once and never throw: the writer may be holding the only database connection. */
export type Emit = (moment: 'before' | 'after', event: InvalidationEvent) => void;

/** Completes an expected write. It never rejects: a failing store must not fail a write. */
export type Settle = (invalidation: Invalidation) => Promise<void>;

/** Told of each invalidation once the store has answered or failed. The writer waits, so it must be quick. */
export type Listener = (outcome: {
  invalidation: Invalidation;
  stamped: readonly string[];
  isConfirmed: boolean;
}) => void;

/** The one way from "this changed" to the store. */
export class Invalidator {
  readonly #listeners: Listener[] = [];

  constructor(
    private readonly store: GuardedStore,
    private readonly emit: Emit,
  ) {}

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

  /** Call before a write commits, and call the result once it has. */
  async expectWrite(): Promise<Settle> {
    const { batch } = currentContext();
    const batched = batch?.open ? batch : undefined;
    const announcement = batched ? (batched.announcement ??= this.#announce()) : this.#announce();
    await announcement?.made;

    return async (invalidation) => {
      if (batched?.open) return batched.add(invalidation);
      // The store has logged its failure and owes the invalidation.
      await this.#send(invalidation, announcement).catch(() => undefined);
    };
  }

  async batch<T>(block: () => T | PromiseLike<T>): Promise<T> {
    if (typeof block !== 'function') throw new InputError('cache.batch needs a function.');
    if (currentContext().batch?.open) return await block();

    const batch = new Batch();
    const [outcome] = await Promise.allSettled([awaitWith({ batch }, block)]);
    const [sent] = await Promise.allSettled([this.#send(batch.close(), batch.announcement)]);

    if (outcome.status === 'rejected') throw outcome.reason;
    if (sent.status === 'rejected' && batch.requested) throw sent.reason;
    return outcome.value;
  }

  #announce(): Announcement | undefined {
    return this.store.takesAnnouncements ? new Announcement(this.store) : undefined;
  }

  async #send(invalidation: Invalidation, announcement?: Announcement): Promise<void> {
    announcement?.stopRenewing();
    const all = isAll(invalidation);
    const tags = all ? [EVERYTHING] : [...invalidation.flags, ...invalidation.tags];
    if (tags.length === 0 && !announcement) return;

    const hasEvents = all || invalidation.flags.length > 0;
    if (hasEvents) this.emit('before', { flags: [...invalidation.flags], all });
    let isConfirmed = false;
    try {
      await this.store.invalidate(tags, announcement && [announcement.id]);
      isConfirmed = true;
    } finally {
      for (const listener of this.#listeners) listener({ invalidation, stamped: tags, isConfirmed });
    }
    if (hasEvents) this.emit('after', { flags: [...invalidation.flags], all });
  }
}
