/** How processes that write to the same database learn of each other: each registers as a writer before it commits. */
import type { Session } from './session';

/** A write from just before its commit until it has been invalidated. */
export interface RegisteredWrite {
  /**
   * Resolves once the process is registered, or has given up waiting. Await it before the commit. Never rejects, and is
   * absent if there is nothing to wait for.
   */
  readonly ready?: Promise<void>;
  /** Whether this process has been registered as a writer, without a gap, from `ready` until this call. */
  isUnbroken(): boolean;
  /** Call after the commit. False only if no cached result, in any process, can depend on one of these tables. */
  mayBeRead(tables: readonly string[]): boolean;
  /**
   * Call after the commit. True only if no other process can have committed since `ready`. Sends at most one select.
   */
  wasAlone(session: Session): Promise<boolean>;
  /** `isStamped` is false if the store has not confirmed the invalidation. */
  readonly end: (isStamped: boolean) => void;
}

export interface Writers {
  /** A transaction has written, so `begin` is likely to follow. */
  expect?(): void;
  begin(): RegisteredWrite;
}

/** For a store that keeps no registrations. `watch` is called as a write begins, and returns its `wasAlone`. */
export function unregisteredWriters(watch: () => () => boolean): Writers {
  return {
    begin() {
      const wasAlone = watch();
      return {
        isUnbroken: () => true,
        mayBeRead: () => true,
        wasAlone: () => Promise.resolve(wasAlone()),
        end: () => undefined,
      };
    },
  };
}
