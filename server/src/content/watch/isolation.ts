import type { Session } from '../../database/knex-seam';
import type { IsolationSetting } from '../sql/statement';

/**
 * Whether a MySQL connection's transaction runs at READ COMMITTED or below. There an update passes over locked rows
 * that do not match, and a locking select waits for them.
 */
export class Isolation {
  #ofSession: boolean | undefined;
  #ofNext: boolean | undefined;
  #ofCurrent: boolean | undefined;

  noteSetting(setting: IsolationSetting): void {
    if (setting.of === 'next') this.#ofNext = setting.isReadCommitted;
    else this.#ofSession = undefined;
  }

  /** A transaction begins, and uses up a level that was set for it alone. */
  begin(): void {
    this.#ofCurrent = this.#ofNext;
    this.#ofNext = undefined;
  }

  /** The session's level may come from the server or a pool hook, so the database is asked, once. */
  async isReadCommitted(session: Session): Promise<boolean> {
    if (this.#ofCurrent !== undefined) return this.#ofCurrent;
    this.#ofSession ??= (
      await session(`show variables where variable_name in ('tx_isolation', 'transaction_isolation')`)
    ).rows.some((row) => String(row.Value).includes('COMMITTED'));
    return this.#ofSession;
  }
}
