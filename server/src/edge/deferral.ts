import { ALL, type Invalidation } from '../core/invalidation/invalidation';
import { BackgroundTask } from '../core/support/background-task';
import { messageOf } from '../core/support/errors';
import { LIMITS } from '../core/support/limits';
import type { Logger } from '../core/support/logger';
import { deferredTag, EVERYTHING } from '../core/tags/tags';
import type { Outbox } from './outbox';

const MERGE_MS = 1000;

/** In deferred mode, the tags that edits have fired and that responses have not been told of yet. */
export class Deferral {
  #unsaved = new Set<string>();
  /** What the edge is to purge for them. */
  #names = new Set<string>();
  readonly #saveTask: BackgroundTask;

  constructor(
    private readonly outbox: Outbox,
    log: Logger,
  ) {
    this.#saveTask = new BackgroundTask(
      () => this.#save(),
      (error) => {
        log.error(`Deferred invalidations cannot be stored: ${messageOf(error)}`);
        this.#saveTask.soon(10 * MERGE_MS);
      },
    );
  }

  mark(tags: readonly string[], names = tags): void {
    for (const tag of tags) this.#unsaved.add(tag);
    for (const name of names) this.#names.add(name);
    if (this.#unsaved.size > LIMITS.tagsPerBatch)
      [this.#unsaved, this.#names] = [new Set([EVERYTHING]), new Set([EVERYTHING])];
    this.#saveTask.soon(MERGE_MS);
  }

  get hasUnsaved(): boolean {
    return this.#unsaved.size > 0;
  }

  async isWaiting(): Promise<boolean> {
    return this.#unsaved.size > 0 || (await this.outbox.list('deferred')).length > 0;
  }

  /** Hands the marks of all instances to `invalidate`, and forgets them once that has succeeded. */
  async release(invalidate: (invalidation: Invalidation) => Promise<void>): Promise<void> {
    await this.#saveTask.run();
    const rows = await this.outbox.list('deferred');
    const tags = new Set(rows.flatMap((row) => row.tags));
    const names = [...new Set(rows.flatMap((row) => row.names ?? row.tags))];
    const isAll = tags.has(EVERYTHING) || tags.size > LIMITS.tagsPerBatch;
    await invalidate(isAll ? ALL : { flags: [], tags: [...tags].map(deferredTag), surrogateKeys: names });
    for (const { id } of rows) await this.outbox.remove(id);
  }

  async stop(): Promise<void> {
    await this.#saveTask.run();
    await this.#saveTask.stop();
  }

  async #save(): Promise<void> {
    const [tags, names] = [[...this.#unsaved], [...this.#names]];
    if (tags.length === 0) return;
    [this.#unsaved, this.#names] = [new Set(), new Set()];
    await this.outbox.add({ kind: 'deferred', tags, names }).catch((error: unknown) => {
      for (const tag of tags) this.#unsaved.add(tag);
      for (const name of names) this.#names.add(name);
      throw error;
    });
  }
}
