import type { LastReading } from './last-reading';
import type { Fragment, Store } from './store';

/** What a store that processes share must know of the app's content model. */
export interface StoredSchema {
  /** Differs between releases whose models differ. */
  readonly id: string;
  /** Whether every write to the table gets a stamp, whether or not a cached result has read it. */
  isContent(table: string): boolean;
}

/** The optional abilities that only the plugin's own stores have. */
export interface BuiltInStore extends Store {
  schema?: StoredSchema;
  /** Called when a process has died, or been cut off, between a commit and its stamp. */
  onWriterLost?: () => void;
  /** Whether writes to the tables of these tags have been stamped for the last `ageMs`, and will be from here on. */
  seesWritesTo?(tags: readonly string[], ageMs: number): boolean | Promise<boolean>;
  /** Called once the database is ready. It never rejects. */
  start?(): Promise<void>;
  /** How long the current caller may wait for an explicit invalidation, which then continues in the background. */
  maxWaitMs?(): number;
  /**
   * A synchronous `get` from memory. The fragment's `since` is the present position. After `undefined`, `get` may still
   * find the fragment.
   */
  getNow?(key: string, isCaughtUp?: boolean): Fragment | undefined;
  /** Reads all new stamps. True only if no other process can have a commit that is not stamped yet. */
  catchUp?(): Promise<boolean>;
  /** What the store knew before `failure`. `undefined` unless `failure` means that the database is unreachable. */
  lastReading?(failure: unknown): LastReading | undefined;
  /** A fault that makes the store slower, but leaves it in use. */
  readonly warning?: string;
}
