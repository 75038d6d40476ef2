import type { Scope } from '../../core/computation/scope';
import type { Call } from '../../host/knex/statements';
import type { Write } from '../changes/writes';
import { OpenTransaction } from './open-transaction';

/** What is known of one of the app's connections. */
export class ConnectionState {
  transaction: OpenTransaction | undefined;
  /** Whether the app has changed the schema in which it looks up names, which the plugin's connections do not follow. */
  hasOwnPath = false;
  /** After MySQL's `lock tables`, the plugin's connections cannot read the rows that this one writes. */
  holdsTableLocks = false;
  #busy: Promise<unknown> | undefined;

  /**
   * While a watched statement is in progress others wait, so that none overtakes one that is held back.
   * `handle` returns `undefined` for a statement that is not watched.
   */
  runInOrder(call: Call, handle: () => Promise<unknown> | undefined): Promise<unknown> | undefined {
    const work = this.#busy ? this.#busy.then(() => handle() ?? call.run()) : handle();
    // A stream ends only when its consumer does, and that may be waiting for another statement.
    if (!work || call.via === 'stream') return work;

    const release = (): void => {
      if (this.#busy === busy) this.#busy = undefined;
    };
    const busy: Promise<unknown> = work.then(release, release);
    this.#busy = busy;
    return work;
  }

  /** Goes by whether the server says that a transaction is open. One that has written is left for `end`. */
  follow(call: Call, openedIn?: Scope): void {
    if (call.isInTransaction()) this.transaction ??= new OpenTransaction(openedIn);
    else if (this.transaction?.writes.length === 0) this.transaction = undefined;
  }

  /** Returns what the transaction has written. */
  end(): readonly Write[] {
    const writes = this.transaction?.writes ?? [];
    this.transaction = undefined;
    return writes;
  }
}
