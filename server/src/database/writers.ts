/** What the watcher of one process needs to know of the others that write to its database, and they of it. */
import type { Session } from './session';

/** A write from just before its commit until it has been invalidated. */
export interface RegisteredWrite {
  /** Await it before the commit. It never rejects, and is absent if there is nothing to wait for. */
  readonly ready?: Promise<void>;
  /** Whether other processes could see this one as a writer from `ready` until now. */
  isUnbroken(): boolean;
  /** Call after the answer. False only if no cached result, in any process, can depend on one of these tables. */
  mayBeRead(tables: readonly string[]): boolean;
  /** Call after the answer. True only if no other process can have committed since `ready`. It sends one select at most. */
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
