import type { Scope } from '../../core/computation/scope';
import type { Call } from '../../host/knex/statements';
import type { Write } from '../changes/writes';
import { OpenTransaction } from './open-transaction';

/** What is known of one of the app's connections. */
export class ConnectionState {
  transaction: OpenTransaction | undefined;
  /** Whether the app has changed this connection's default schema. The plugin's connections keep the original. */
  hasOwnPath = false;
  /** After MySQL's `lock tables`, the plugin's connections cannot read the rows that this connection writes. */
  holdsTableLocks = false;
  #busy: Promise<unknown> | undefined;

  /**
   * Queues the connection's statements, so that none overtakes a statement that the plugin is delaying.
   * `handle` returns `undefined` for a statement that is not watched.
   */
  runInOrder(call: Call, handle: () => Promise<unknown> | undefined): Promise<unknown> | undefined {
    const work = this.#busy ? this.#busy.then(() => handle() ?? call.run()) : handle();
    // Nothing queues behind a stream: its consumer may wait for another statement before reading on.
    if (!work || call.via === 'stream') return work;

    const release = (): void => {
      if (this.#busy === busy) this.#busy = undefined;
    };
    const busy: Promise<unknown> = work.then(release, release);
    this.#busy = busy;
    return work;
  }

  /** Syncs `transaction` with the server's state. A transaction with writes is kept until `end` collects them. */
  follow(call: Call, openedIn?: Scope): void {
    if (call.isInTransaction()) this.transaction ??= new OpenTransaction(openedIn);
    else if (this.transaction?.writes.length === 0) this.transaction = undefined;
  }

  /** Forgets the transaction, and returns its writes. */
  end(): readonly Write[] {
    const writes = this.transaction?.writes ?? [];
    this.transaction = undefined;
    return writes;
  }
}
