import type { Session } from '../../database/session';
import { type IsolationLevel, isolationLevelIn, type IsolationSetting } from '../sql/statement';

/** The isolation level of a MySQL connection's transaction, which no statement can ask for while it is open. */
export class Isolation {
  #ofSession: IsolationLevel | undefined;
  #ofNext: IsolationLevel | undefined;
  #ofCurrent: IsolationLevel | undefined;

  noteSetting(setting: IsolationSetting): void {
    if (setting.of === 'next') this.#ofNext = setting.level;
    else this.#ofSession = undefined;
  }

  /** A transaction begins, and uses up a level that was set for it alone. */
  begin(): void {
    this.#ofCurrent = this.#ofNext;
    this.#ofNext = undefined;
  }

  /** The session's level may come from the server or a pool hook, so the database is asked, once. */
  async level(session: Session): Promise<IsolationLevel> {
    if (this.#ofCurrent) return this.#ofCurrent;
    const sql = `show variables where variable_name in ('tx_isolation', 'transaction_isolation')`;
    this.#ofSession ??= isolationLevelIn(String((await session(sql)).rows[0]?.Value));
    return this.#ofSession;
  }
}
