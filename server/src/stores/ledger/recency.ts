import type { Registration } from './rows';

/** How a process knows, without querying the ledger, that its copy of the stamps is still current. */
export interface Recency {
  /** Whether the copy holds the stamp of every write that has returned, in any process. */
  isCurrent(): boolean;
  /** Whether `isCurrent` is about to turn false, which reading the ledger in the background can prevent. */
  isExpiring(): boolean;
  /** Call before reading the ledger, and call the returned function once the copy has caught up. */
  beginReading(): (found: { registrations: readonly Registration[]; hasForeignStamps: boolean }) => void;
  /**
   * Call with the readers' registrations, read after a stamp has committed. Resolves once no process can answer from a
   * copy that lacks the stamp. Never rejects.
   */
  afterStamp(registrations: readonly Registration[]): Promise<void>;
  close(): Promise<void>;
}
