/** For `replicaLag`: a read from a replica may lack a write that was stamped less than that long before. */
import { type Position, samePosition } from './store';

/** A process that was idle sees a stamp late. This bounds how far past the lag such a result can then be kept. */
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
    // One from before the lag is all that a computation needs. Twice the lag leaves room for a slow one.
    while ((this.#seen[1]?.at ?? now) < now - 2 * this.lagMs) this.#seen.shift();
  }

  /** When a result with these tags must expire, if its computation began at `startedAt`. */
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
