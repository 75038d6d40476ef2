/**
 * Each instance sends the purges of its own writes, and stores those that are pending in its own outbox row. When an
 * instance stops or dies, exactly one other instance takes its row over. A dead instance may not have stored its last
 * purges, so everything is purged then, about 15 seconds after its row is first seen.
 *
 * An idle instance sends no queries: it reads other instances' rows only when it starts, serves or writes. An instance
 * that dies before it has stored any purge leaves no row. Only the store's writer registration notices that death, and
 * SQLite, the memory store and custom stores have no such registration.
 */
import type { PurgeStatus } from '../../contracts';
import { BackgroundTask } from '../../core/support/background-task';
import { messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { within } from '../../core/support/timeout';
import { EVERYTHING } from '../../core/tags/tags';
import type { ItemOf, Outbox, Saved } from '../outbox';
import type { Purger } from '../types';
import { DelayedTags } from './delayed-tags';
import type { EdgeTags } from './edge-tags';
import { PurgeQueue } from './purge-queue';

const BEAT_MS = 2000;
/** An instance is dead once its `beat` is unchanged in this many reads of its row. No two clocks are compared. */
const MISSED_BEATS = 6;
const SHUTDOWN_MS = 3000;
const KEPT_FAILURES = 50;

interface Parts {
  readonly outbox: Outbox;
  readonly purgers: readonly Purger[];
  readonly edgeTags: EdgeTags;
  readonly attempts: number;
  /** Each purge is repeated after this long, since a CDN may have refilled from a replica that was behind. */
  readonly replicaLag: number;
  /** Whether this instance holds other work for the edge that is not stored yet. */
  readonly hasUnsavedWork: () => boolean;
  readonly log: Logger;
  /** Called when another instance has died, whose last edits may not have been stored in the outbox. */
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
  readonly #repeats: DelayedTags;
  #isTakingOver = false;
  #lastLookAt = -Infinity;

  constructor(private readonly parts: Parts) {
    const onError = (error: unknown): void => {
      if (!this.#databaseFails) parts.log.error(`Pending purges cannot be stored: ${messageOf(error)}`);
      this.#databaseFails = true;
    };
    this.#saveTask = new BackgroundTask(() => this.#save(false), onError);
    this.#heartbeat = new BackgroundTask(() => this.#beatOnce(), onError);
    this.#repeats = new DelayedTags(parts.replicaLag, (tags) => this.#enqueue(tags));
    const cdns: PurgeQueue[] = [];
    this.queues = parts.purgers.map(
      (purger) =>
        new PurgeQueue({
          ...parts,
          purger,
          ahead: purger.isFrontEnd ? cdns : [],
          onChange: () => this.#saveTask.soon(0),
          onFailure: (tags, error) => this.#keepFailure(purger.name, tags, error).catch(onError),
        }),
    );
    cdns.push(...this.queues.filter(({ isFrontEnd }) => !isFrontEnd));
  }

  async start(): Promise<void> {
    for (const purger of this.parts.purgers) await purger.prepare?.();
    await this.#heartbeat.run();
  }

  /** Call when this instance serves or writes. Schedules a check for purges that other instances have left behind. */
  noteActivity(): void {
    this.#heartbeat.soon(Math.max(0, this.#lastLookAt + BEAT_MS - performance.now()));
  }

  /** Queues a purge. `tags` may be flags, the store's tags or surrogate keys. */
  add(tags: readonly string[]): void {
    const surrogateKeys = this.parts.edgeTags.toPurge(tags);
    this.#enqueue(surrogateKeys);
    this.#repeats.add(surrogateKeys);
  }

  addForFrontEnds(tags: Iterable<string>): void {
    for (const queue of this.queues) if (queue.isFrontEnd) queue.add(tags);
  }

  /**
   * Queues the failed purges again, and returns their number. They are in the outbox, so any instance can retry them.
   */
  async retry(): Promise<number> {
    const failures = await this.parts.outbox.list('failure');
    for (const failure of failures) {
      const queues = this.queues.filter(({ name }) => failure.purger === name || failure.purger === '*');
      // The purge is queued and saved before its failure row is removed, so that a crash in between loses nothing.
      for (const queue of queues) queue.add(this.#reopened(failure.tags));
      // Since the failure, a front end may have refetched stale responses from that CDN, and kept them under any tags.
      if (queues.some(({ isFrontEnd }) => !isFrontEnd)) this.addForFrontEnds([EVERYTHING]);
      await this.#saveTask.run();
      await this.parts.outbox.remove(failure.id);
    }
    return failures.length;
  }

  /** Without the database, only this instance's purges are known. */
  async status(hasDatabase: boolean): Promise<PurgeStatus[]> {
    const { outbox } = this.parts;
    const [instances, failures] = hasDatabase
      ? [await outbox.list('instance'), await outbox.list('failure')]
      : [[], []];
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

  /** Sends purges for a bounded time, and leaves the unsent ones in the outbox for another instance. */
  async stop(): Promise<void> {
    await this.#repeats.drain();
    await within(SHUTDOWN_MS, Promise.all(this.queues.map((queue) => queue.idle())), () => undefined);
    await Promise.all([this.#heartbeat.stop(), this.#saveTask.stop()]);
    await this.#save(true).finally(() => this.queues.forEach((queue) => queue.stop()));
  }

  #enqueue(tags: Iterable<string>): void {
    for (const queue of this.queues) queue.add(tags);
  }

  /**
   * Stored tags may be an earlier release's, so they are purged both as stored and as this release's surrogate keys.
   */
  #reopened(stored: readonly string[]): string[] {
    return [...stored, ...this.parts.edgeTags.toPurge(stored)];
  }

  get #hasWork(): boolean {
    const hasPending = this.queues.some(({ pending }) => pending.length > 0);
    return hasPending || this.#isTakingOver || !this.#repeats.isEmpty || this.parts.hasUnsavedWork();
  }

  /** Brings this instance's row up to date, or removes it if there is no work. */
  async #save(stopped: boolean): Promise<void> {
    const { outbox } = this.parts;
    const rowId = this.#rowId;
    if (this.#hasWork) {
      this.#heartbeat.soon(BEAT_MS);
      this.#beat += 1;
      const pending = this.queues.map(({ name, pending: tags }): [string, string[]] => [name, tags]);
      const item: ItemOf<'instance'> = { kind: 'instance', beat: this.#beat, stopped, pending, hasNames: true };
      if (rowId === undefined || !(await outbox.replace(rowId, item))) this.#rowId = await outbox.add(item);
    } else if (rowId !== undefined) {
      this.#rowId = undefined;
      await outbox.remove(rowId);
    }
    this.#databaseFails = false;
  }

  async #beatOnce(): Promise<void> {
    this.#lastLookAt = performance.now();
    const rows = await this.parts.outbox.list('instance');
    const others = rows.filter(({ id }) => id !== this.#rowId);
    if (others.length > 0) this.#heartbeat.soon(BEAT_MS);
    await this.#saveTask.run();
    await this.#takeOver(others);
  }

  async #takeOver(others: readonly Saved<'instance'>[]): Promise<void> {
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
    if (gone.length === 0) return;

    // Write this instance's row before removing the others', so that a crash in between leads to a purge of everything.
    this.#isTakingOver = true;
    try {
      await this.#saveTask.run();
      for (const { id, stopped, pending } of gone) {
        if (this.#rowId === undefined || !(await this.parts.outbox.remove(id))) continue;
        const left = new Map(pending);
        for (const queue of this.queues) queue.add(stopped ? this.#reopened(left.get(queue.name) ?? []) : [EVERYTHING]);
        if (!stopped) this.parts.onDeath();
      }
    } finally {
      this.#isTakingOver = false;
      this.#heartbeat.soon(BEAT_MS);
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
