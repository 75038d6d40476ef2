/**
 * Implements `replicaLag`: a read from a replica may lack any write that was invalidated within the lag before the
 * read. A result that such a write affects is cached only briefly.
 */
import { type Position, samePosition } from './store';

/**
 * The longest life of a possibly stale result. An idle process sees an invalidation late, and would otherwise keep the
 * result for a whole lag from then.
 */
const BRIEFLY_MS = 500;

export class ReplicaLag {
  /** Each position with the time at which this process first saw it, oldest first. */
  readonly #seen: { position: Position; at: number }[] = [];

  constructor(private readonly lagMs: number) {}

  note(position: Position): void {
    const last = this.#seen.at(-1)?.position;
    if (last && (samePosition(last, position) || (last.epoch === position.epoch && last.sequence > position.sequence)))
      return;
    const now = Date.now();
    this.#seen.push({ position, at: now });
    // A computation needs one position from a lag before its start. Keeping twice the lag allows for slow computations.
    while ((this.#seen[1]?.at ?? now) < now - 2 * this.lagMs) this.#seen.shift();
  }

  /**
   * When the result of a computation that began at `startedAt` must expire. `Infinity` if the replicas were up to date
   * for it.
   */
  async expiryOf(
    startedAt: number,
    isValidSince: (position: Position) => Promise<boolean | undefined>,
  ): Promise<number> {
    const onReplicas = this.#seen.findLast(({ at }) => at <= startedAt - this.lagMs);
    if (onReplicas && (await isValidSince(onReplicas.position))) return Infinity;
    const lastChangeAt = this.#seen.findLast(({ at }) => at <= startedAt)?.at ?? startedAt;
    return Math.min(lastChangeAt + this.lagMs, startedAt + BRIEFLY_MS);
  }
}
