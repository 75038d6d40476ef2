import { ALL, type Invalidation } from '../core/invalidation/invalidation';
import { BackgroundTask } from '../core/support/background-task';
import { messageOf } from '../core/support/errors';
import { LIMITS } from '../core/support/limits';
import type { Logger } from '../core/support/logger';
import { deferredTag, EVERYTHING } from '../core/tags/tags';
import type { Outbox } from './outbox';

const MERGE_MS = 1000;

/**
 * In deferred mode, collects the tags that edits have invalidated. Cached responses with these tags are still served
 * until `release`. The tags are stored in the outbox, so that any instance can release them.
 */
export class Deferral {
  #unsaved = new Set<string>();
  /** The surrogate keys to purge when the unsaved tags are released. */
  #surrogateKeys = new Set<string>();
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

  mark(tags: readonly string[], surrogateKeys = tags): void {
    for (const tag of tags) this.#unsaved.add(tag);
    for (const key of surrogateKeys) this.#surrogateKeys.add(key);
    if (this.#unsaved.size > LIMITS.tagsPerBatch)
      [this.#unsaved, this.#surrogateKeys] = [new Set([EVERYTHING]), new Set([EVERYTHING])];
    this.#saveTask.soon(MERGE_MS);
  }

  get hasUnsaved(): boolean {
    return this.#unsaved.size > 0;
  }

  async isWaiting(): Promise<boolean> {
    return this.#unsaved.size > 0 || (await this.outbox.list('deferred')).length > 0;
  }

  /** Passes the deferred tags of all instances to `invalidate`, and deletes their rows once that has succeeded. */
  async release(invalidate: (invalidation: Invalidation) => Promise<void>): Promise<void> {
    await this.#saveTask.run();
    const rows = await this.outbox.list('deferred');
    const tags = new Set(rows.flatMap((row) => row.tags));
    const surrogateKeys = [...new Set(rows.flatMap((row) => row.names ?? row.tags))];
    const isAll = tags.has(EVERYTHING) || tags.size > LIMITS.tagsPerBatch;
    await invalidate(isAll ? ALL : { flags: [], tags: [...tags].map(deferredTag), surrogateKeys });
    for (const { id } of rows) await this.outbox.remove(id);
  }

  async stop(): Promise<void> {
    await this.#saveTask.run();
    await this.#saveTask.stop();
  }

  async #save(): Promise<void> {
    const [tags, surrogateKeys] = [[...this.#unsaved], [...this.#surrogateKeys]];
    if (tags.length === 0) return;
    [this.#unsaved, this.#surrogateKeys] = [new Set(), new Set()];
    await this.outbox.add({ kind: 'deferred', tags, names: surrogateKeys }).catch((error: unknown) => {
      for (const tag of tags) this.#unsaved.add(tag);
      for (const key of surrogateKeys) this.#surrogateKeys.add(key);
      throw error;
    });
  }
}
