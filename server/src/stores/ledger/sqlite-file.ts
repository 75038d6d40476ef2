/**
 * Tells from SQLite's file whether the copy of the stamps is current. A lease (leases.ts) would need a write, which
 * could make another process's transaction fail as busy. But every commit changes a few bytes at a documented place in
 * the file, and reading them is cheap. This is reliable only if all processes are on one host.
 */
import { closeSync, openSync, readSync, realpathSync } from 'node:fs';

import type { Recency } from './recency';

/** The bytes of the file's header from the journal mode (offset 18) through the commit counter (offset 24). */
const HEADER = { start: 18, length: 10 };
const WAL_MODE = 2;
/** In WAL mode, commits change the start of the `-shm` file instead. */
const WAL_INDEX_LENGTH = 48;

export class SqliteFile implements Recency {
  /** The watched bytes, if they were the same before and after the last read of the ledger. */
  #seen: Buffer | undefined;
  readonly #bytes = Buffer.alloc(HEADER.length + WAL_INDEX_LENGTH);
  /** Kept open: closing any descriptor of a file drops the locks that this process's SQLite holds on it. */
  readonly #files = new Map<string, number>();

  constructor(private readonly pathOf: () => string) {}

  isCurrent(): boolean {
    return this.#seen !== undefined && this.#read()?.equals(this.#seen) === true;
  }

  isExpiring(): boolean {
    return false;
  }

  beginReading(): () => void {
    const bytes = this.#read();
    const before = bytes && Buffer.from(bytes);
    return () => {
      // Bytes that changed during the read are not trusted: they may show a commit that was then rolled back.
      this.#seen = before && this.#read()?.equals(before) ? before : undefined;
    };
  }

  afterStamp(): Promise<void> {
    return Promise.resolve();
  }

  /** Call once every connection to the database has closed. */
  close(): Promise<void> {
    this.#seen = undefined;
    for (const descriptor of this.#files.values()) closeSync(descriptor);
    this.#files.clear();
    return Promise.resolve();
  }

  /** `undefined` if the file cannot be read. Each request then reads the ledger. */
  #read(): Buffer | undefined {
    try {
      readSync(this.#open(''), this.#bytes, 0, HEADER.length, HEADER.start);
      if (this.#bytes[0] === WAL_MODE) readSync(this.#open('-shm'), this.#bytes, HEADER.length, WAL_INDEX_LENGTH, 0);
      return this.#bytes;
    } catch {
      return undefined;
    }
  }

  #open(suffix: string): number {
    const descriptor = this.#files.get(suffix) ?? openSync(realpathSync(this.pathOf()) + suffix, 'r');
    this.#files.set(suffix, descriptor);
    return descriptor;
  }
}
