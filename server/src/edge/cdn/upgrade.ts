/**
 * Earlier releases tagged responses by rows and columns, so their purges and this one's pass each other by. Only the
 * tag for everything, and the one that was in every purge, mean the same to both. While such an instance may be
 * running, each response carries the second and each purge is of the first. One more of those ends the upgrade.
 */
import type { Outbox } from '../outbox';

/** An instance that only serves leaves no trace, so it is assumed to run for this long after the last sign of one. */
const OVERLAP_MS = 900_000;
const RENEW_AFTER_MS = 60_000;

export class Upgrade {
  /** `undefined` once the CDNs hold nothing under the earlier tags. */
  #mixedUntil: number | undefined;
  #isSaved = true;

  constructor(private readonly outbox: Outbox) {}

  /** Whether the next purge must be of everything. */
  get isOpen(): boolean {
    return this.#mixedUntil !== undefined;
  }

  get isMixed(): boolean {
    return Date.now() < (this.#mixedUntil ?? 0);
  }

  /** Returns whether this start is the upgrade. */
  async start(): Promise<boolean> {
    const rows = await this.outbox.list('upgrade');
    const times = rows.flatMap(({ mixedUntil }) => mixedUntil ?? []);
    if (times.length > 0) this.#mixedUntil = Math.max(...times);
    if (rows.length > 0) return false;
    this.#isSaved = false;
    return !this.outbox.isNew && this.noteEarlierRelease();
  }

  /** Returns whether that is news, so that it may have written unnoticed. */
  noteEarlierRelease(): boolean {
    const isNews = !this.isMixed;
    if ((this.#mixedUntil ?? 0) < Date.now() + OVERLAP_MS - RENEW_AFTER_MS) this.#set(Date.now() + OVERLAP_MS);
    return isNews;
  }

  /** A purge of everything has been queued. */
  notePurge(): void {
    if (this.isOpen && !this.isMixed) this.#set(undefined);
  }

  /** Call once the pending purges are stored, so that a crash cannot lose the one that this row stands for. */
  async save(): Promise<void> {
    if (this.#isSaved) return;
    const mixedUntil = this.#mixedUntil;
    const rows = await this.outbox.list('upgrade');
    await this.outbox.add({ kind: 'upgrade', mixedUntil });
    // Another instance may have seen one since.
    const outdated = rows.filter((row) => (row.mixedUntil ?? 0) <= (mixedUntil ?? Date.now()));
    for (const { id } of outdated) await this.outbox.remove(id);
    this.#isSaved = mixedUntil === this.#mixedUntil;
  }

  #set(mixedUntil: number | undefined): void {
    this.#mixedUntil = mixedUntil;
    this.#isSaved = false;
  }
}
