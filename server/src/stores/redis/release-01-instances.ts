/**
 * Release 0.1 kept its stamps in Redis, so during an upgrade its instances and these cannot see each other's writes.
 * Whatever such an instance does creates its ledger's key, and it drops its whole cache when that key has gone. So
 * deleting the key both tells whether one has been active, and keeps it fresh.
 */
import { BackgroundTask } from '../../core/support/background-task';
import type { Connection } from './connection';

/** While requests arrive. */
const POLL_EVERY_MS = 10_000;
/** After a sighting. */
const FOLLOW_EVERY_MS = 1000;
const FOLLOW_FOR_MS = 600_000;

export class Release01Instances {
  #nextPollAt = 0;
  #followUntil = 0;
  readonly #task = new BackgroundTask(
    () => this.#poll(),
    () => undefined,
  );

  /** `onActivity` must end everything cached, since that instance may have written. */
  constructor(
    private readonly connection: Connection,
    private readonly prefix: string,
    private readonly onActivity: () => Promise<void>,
  ) {}

  noteRequest(): void {
    if (performance.now() >= this.#nextPollAt) void this.poll();
  }

  poll(): Promise<void> {
    this.#nextPollAt = performance.now() + POLL_EVERY_MS;
    return this.#task.run();
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  async #poll(): Promise<void> {
    try {
      const key = `${this.prefix}:{ledger1}:state`;
      if ((await this.connection.send((client) => client.del(key))) === 0) return;
      this.#followUntil = performance.now() + FOLLOW_FOR_MS;
      await this.onActivity();
    } finally {
      if (performance.now() < this.#followUntil) this.#task.soon(FOLLOW_EVERY_MS);
    }
  }
}
