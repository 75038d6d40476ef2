/**
 * Each instance sends the purges of its own writes, and keeps them in its own outbox row. Another takes them over,
 * once, when that instance has stopped or died. A dead one may not have stored its last, so then all is purged.
 */
import type { PurgeStatus } from '../../contracts';
import { BackgroundTask } from '../../core/support/background-task';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { within } from '../../core/support/timeout';
import { EVERYTHING } from '../../core/tags/tags';
import type { ItemOf, Outbox, Saved } from '../outbox';
import type { Purger } from '../types';
import type { EdgeTags } from './edge-tags';
import { PurgeQueue } from './purge-queue';

const BEAT_MS = 2000;
/** Counted in this instance's own looks at the row, so no two clocks are compared. */
const MISSED_BEATS = 6;
const SHUTDOWN_MS = 3000;
const KEPT_FAILURES = 50;

interface Parts {
  readonly outbox: Outbox;
  readonly purgers: readonly Purger[];
  readonly edgeTags: EdgeTags;
  readonly attempts: number;
  readonly log: Logger;
  /** An instance died, and its last edits may be on record nowhere. */
  readonly onDeath: () => void;
}

export class Purges {
  readonly queues: readonly PurgeQueue[];
  readonly #saveTask: BackgroundTask;
  readonly #heartbeat: BackgroundTask;
  #lastBeats = new Map<number, { beat: number; missedBeats: number }>();
  #rowId: number | undefined;
  #beat = 0;
  #databaseFails = false;

  constructor(private readonly parts: Parts) {
    const onError = (error: unknown): void => {
      if (!this.#databaseFails) parts.log.error(`PendingTags purges cannot be stored: ${messageOf(error)}`);
      this.#databaseFails = true;
    };
    this.#saveTask = new BackgroundTask(() => this.#save(false), onError);
    this.#heartbeat = new BackgroundTask(() => this.#saveTask.run().then(() => this.#takeOver()), onError);
    this.queues = parts.purgers.map(
      (purger) =>
        new PurgeQueue({
          ...parts,
          purger,
          onChange: () => this.#saveTask.soon(0),
          onFailure: (tags, error) => this.#keepFailure(purger.name, tags, error).catch(onError),
        }),
    );
  }

  async start(): Promise<void> {
    await this.#heartbeat.run();
    this.#heartbeat.every(BEAT_MS);
  }

  add(tags: ReadonlySet<string>): void {
    for (const queue of this.queues) queue.add(tags);
  }

  /** Failures are stored, so any instance can retry them. Returns how many there were. */
  async retry(): Promise<number> {
    const failures = await this.parts.outbox.list('failure');
    for (const failure of failures) {
      const queues = this.queues.filter(({ name }) => failure.purger === name || failure.purger === '*');
      // Queued before it is removed, so that a crash in between loses nothing.
      for (const queue of queues) queue.add(failure.tags);
      await this.#saveTask.run();
      await this.parts.outbox.remove(failure.id);
    }
    return failures.length;
  }

  async status(): Promise<PurgeStatus[]> {
    const [instances, failures] = [await this.parts.outbox.list('instance'), await this.parts.outbox.list('failure')];
    const elsewhere = instances.filter(({ id }) => id !== this.#rowId).flatMap(({ pending }) => pending);
    return this.queues.map(({ name, pending, sent, lastError }) => ({
      name,
      pending: elsewhere.reduce((sum, [purger, tags]) => sum + (purger === name ? tags.length : 0), pending.length),
      sent,
      lastError,
      failures: failures
        .filter(({ purger }) => purger === name || purger === '*')
        .map(({ at, error, tags }) => ({ at, error, tags: tags.length })),
    }));
  }

  /** Sends what it can in a bounded time. */
  #flush(): Promise<unknown> {
    return within(SHUTDOWN_MS, Promise.all(this.queues.map((queue) => queue.idle())), () => undefined);
  }

  /** Leaves what cannot be sent now to the next instance. The queues go on until `stop`. */
  async handOver(): Promise<void> {
    await this.#flush();
    await Promise.all([this.#heartbeat.stop(), this.#saveTask.stop()]);
    if (this.queues.some(({ pending }) => pending.length > 0)) await this.#save(true);
    else if (this.#rowId !== undefined) await this.parts.outbox.remove(this.#rowId);
  }

  async stop(): Promise<void> {
    await this.#flush();
    for (const queue of this.queues) queue.stop();
  }

  async #save(stopped: boolean): Promise<void> {
    const { outbox } = this.parts;
    const pending = this.queues.map(({ name, pending: tags }): [string, string[]] => [name, tags]);
    const item: ItemOf<'instance'> = { kind: 'instance', beat: (this.#beat += 1), stopped, pending };
    if (this.#rowId === undefined || !(await outbox.replace(this.#rowId, item))) this.#rowId = await outbox.add(item);
    this.#databaseFails = false;
  }

  async #takeOver(): Promise<void> {
    const others = (await this.parts.outbox.list('instance')).filter(({ id }) => id !== this.#rowId);
    const missedBeatsOf = ({ id, beat }: Saved<'instance'>): number => {
      const before = this.#lastBeats.get(id);
      return before?.beat === beat ? before.missedBeats + 1 : 0;
    };
    this.#lastBeats = new Map(
      others.map((other) => [other.id, { beat: other.beat, missedBeats: missedBeatsOf(other) }]),
    );

    const gone = others.filter(
      ({ id, stopped }) => stopped || (this.#lastBeats.get(id)?.missedBeats ?? 0) >= MISSED_BEATS,
    );
    for (const queue of this.queues) queue.instances = 1 + others.length - gone.length;
    for (const { id, stopped, pending } of gone) {
      // If this instance dies right after, its own death purges everything.
      if (this.#rowId === undefined || !(await this.parts.outbox.remove(id))) continue;
      for (const queue of this.queues) queue.add(stopped ? (new Map(pending).get(queue.name) ?? []) : [EVERYTHING]);
      if (!stopped) this.parts.onDeath();
    }
  }

  async #keepFailure(purger: string, tags: readonly string[], error: string): Promise<void> {
    const { outbox, log } = this.parts;
    log.error(
      `A purge on ${purger} failed for good. Retry it from the admin panel or with "cache-flag retry": ${error}`,
    );
    const earlier = (await outbox.list('failure')).filter((failure) => failure.purger === purger);
    const merges = earlier.length >= KEPT_FAILURES || earlier.some((failure) => failure.tags.includes(EVERYTHING));
    await outbox.add({ kind: 'failure', purger, tags: merges ? [EVERYTHING] : [...tags], error, at: Date.now() });
    if (merges) for (const { id } of earlier) await outbox.remove(id);
  }
}
