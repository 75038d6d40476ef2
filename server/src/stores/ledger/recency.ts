import type { Registration } from './rows';

/** How a process knows, without asking the database, that its copy of the stamps is still good enough to answer from. */
export interface Recency {
  /** Whether the copy holds the stamp of every write that has returned, in any process. */
  isCurrent(): boolean;
  /** Whether it is about to stop being so, which a reading in the background can prevent. */
  isExpiring(): boolean;
  /** Call as a reading begins, and call the result once the copy has caught up. */
  beginReading(): (found: { registrations: readonly Registration[]; hasForeignStamps: boolean }) => void;
  /** Call with the registrations that were read after a stamp's commit. Resolves once no process can answer without it, and never rejects. */
  afterStamp(registrations: readonly Registration[]): Promise<void>;
  close(): Promise<void>;
}
