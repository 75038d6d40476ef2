/** What other parts of the plugin can write in the app's own transactions, so that it commits with the app's write. */
import type { Session } from './session';

/** A store whose stamps are rows in the app's database. */
export interface TransactionalStamps {
  /** With `isPostponed`, other processes apply the stamp at once. This process ignores it, and stamps again when its `cache.batch` ends. */
  stamp(session: Session, tags: readonly string[], options: { isPostponed: boolean }): Promise<void>;
  /** Resolves once no process can answer without the stamps that this process has committed. It never rejects. */
  afterCommit(): Promise<void>;
}

/** Keeps a record that a write is owed a purge, in case this process dies before it has queued that. */
export interface PurgeIntents {
  /** Call before a write commits, and call the result once its invalidation has been queued. */
  beginWrite(): () => void;
  /** Inserts that record, unless this instance has an outbox row, which serves as one. */
  record(session: Session): Promise<void>;
}
