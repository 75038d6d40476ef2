import type { Scope } from '../../core/computation/scope';
import type { Call } from '../../database/knex-seam';
import { type Dialect, isInSqliteTransaction } from '../../database/session';
import { Isolation } from './isolation';
import { OpenTransaction } from './open-transaction';

const MYSQL_IN_TRANSACTION = 1;
const MYSQL_AUTOCOMMIT = 2;

/** What is known of one database connection. */
export class ConnectionState {
  transaction: OpenTransaction | undefined;
  readonly isolation = new Isolation();
  /** MySQL's `LOCK TABLES`, which a BEGIN would release. */
  holdsTableLocks = false;
  /** MySQL with autocommit off: one transaction follows the other without a BEGIN. */
  #isAlwaysOpen = false;
  #busy: Promise<unknown> | undefined;

  /**
   * While a watched statement is in progress others wait, so that none overtakes it or gets between its steps.
   * `handle` returns `undefined` for a statement that is not watched.
   */
  runInOrder(call: Call, handle: () => Promise<unknown> | undefined): Promise<unknown> | undefined {
    const work = this.#busy ? this.#busy.then(() => handle() ?? call.run()) : handle();
    // A stream ends only when its consumer does, and that may be waiting for another statement.
    if (!work || call.streams) return work;

    const release = (): void => {
      if (this.#busy === busy) this.#busy = undefined;
    };
    const busy: Promise<unknown> = work.then(release, release);
    this.#busy = busy;
    return work;
  }

  begin(scope: Scope | undefined): void {
    this.transaction ??= new OpenTransaction(scope);
    this.isolation.begin();
    this.holdsTableLocks = false;
  }

  end(): void {
    this.transaction = this.#isAlwaysOpen ? new OpenTransaction(undefined) : undefined;
  }

  /** After SQL that was not understood, the database says whether a transaction is open. */
  async askDatabase({ session, connection }: Call, dialect: Dialect): Promise<void> {
    let isOpen = true;
    try {
      if (dialect === 'sqlite') isOpen = isInSqliteTransaction(connection);
      if (dialect === 'postgres')
        isOpen = (await session('select now() <> statement_timestamp() as open')).rows[0]?.open === true;
      if (dialect === 'mysql') {
        const { status = MYSQL_IN_TRANSACTION | MYSQL_AUTOCOMMIT } = await session('do 0');
        this.#isAlwaysOpen = (status & MYSQL_AUTOCOMMIT) === 0;
        isOpen = this.#isAlwaysOpen || (status & MYSQL_IN_TRANSACTION) !== 0;
      }
    } catch {
      // PostgreSQL refuses everything in a transaction that has failed, which is still an open one.
    }
    this.transaction = isOpen ? (this.transaction ?? new OpenTransaction(undefined)) : undefined;
  }
}
