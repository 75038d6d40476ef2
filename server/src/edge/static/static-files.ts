/**
 * Mirrors public responses as files. Invariant: a file is in the folder only while it is in the index.
 *
 * A file appears whole, by a rename. It is removed before the edit that changes it returns, and by the next sweep after
 * its expiry or another instance's edit. The index is in memory, so each instance needs its own folder, and nothing
 * expires the files while Strapi is stopped.
 */
import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';

import type { GuardedStore } from '../../core/store/guarded-store';
import { InputError, messageOf } from '../../core/support/errors';
import type { Logger } from '../../core/support/logger';
import { isStillValid } from '../../http/cache/remembered';
import type { EdgeResponse } from '../public-response';
import { fileNameOf, urlOf } from './file-names';

/** A file whose presence says that the plugin may delete what is in the folder. */
export const MARKER = '.cache-flag';
export const SCRATCH = '.scratch';

interface File {
  readonly name: string;
  readonly response: EdgeResponse;
}

export class StaticFiles {
  /** False in a process that does not serve the app, such as `strapi console`, which must leave the folder alone. */
  isOpen = false;
  /** How many responses got no file because there were `maxFiles` already. */
  skippedForRoom = 0;
  /** By name in lower case, since some file systems ignore case. */
  readonly #files = new Map<string, File>();
  readonly #byTag = new Map<string, Set<File>>();
  readonly #writing = new Set<Promise<void>>();

  constructor(
    readonly folder: string,
    private readonly maxFiles: number,
    private readonly store: GuardedStore,
    private readonly log: Logger,
    /** Called when a URL's file was removed, or its response became invalid before the file could be written. */
    private readonly onLost: (url: string) => void,
  ) {}

  get count(): number {
    return this.#files.size;
  }

  /** Marks the folder as the plugin's. Throws if the folder has files but no marker. */
  async claim(): Promise<void> {
    await mkdir(this.folder, { recursive: true });
    const names = await readdir(this.folder);
    if (names.length > 0 && !names.includes(MARKER)) {
      throw new InputError(
        `edge.staticFiles.folder: ${this.folder} holds files that are not the plugin's. Name an empty or a new folder.`,
      );
    }
    await writeFile(path.join(this.folder, MARKER), 'Cache Flag writes and deletes the files in this folder.\n');
  }

  /** Deletes the files of an earlier run, since they may be stale, and reports their URLs as lost. */
  open(): void {
    for (const name of readdirSync(this.folder, { recursive: true, encoding: 'utf8' })) {
      const url = urlOf(name.replaceAll(path.sep, '/'));
      if (url) this.onLost(url);
    }
    for (const name of readdirSync(this.folder)) {
      if (!name.startsWith('.') || name === SCRATCH)
        rmSync(path.join(this.folder, name), { recursive: true, force: true });
    }
    this.isOpen = true;
  }

  /** Whether this response could have a file, and has none. */
  lacks(url: string, contentType: string): boolean {
    const name = fileNameOf(url, contentType);
    return this.isOpen && name !== undefined && !this.#files.has(name.toLowerCase());
  }

  write(response: EdgeResponse, contentType: string, bytes: Buffer): void {
    const writing = this.#write(response, contentType, bytes)
      .catch((error: unknown) => this.log.warn(`Could not write a static file: ${messageOf(error)}`))
      .finally(() => this.#writing.delete(writing));
    this.#writing.add(writing);
  }

  async written(): Promise<void> {
    await Promise.all(this.#writing);
  }

  /** Synchronous, so that the files are gone before the writer resumes. */
  invalidate(tags: readonly string[]): void {
    for (const tag of tags) for (const file of this.#byTag.get(tag) ?? []) this.#remove(file);
  }

  /** Removes what has expired, and what other instances have invalidated. */
  async sweep(): Promise<void> {
    await Promise.all(
      [...this.#files.values()].map(
        async (file) => (await isStillValid(this.store, file.response)) || this.#remove(file),
      ),
    );
  }

  async #write(response: EdgeResponse, contentType: string, bytes: Buffer): Promise<void> {
    const name = fileNameOf(response.url, contentType);
    if (!name || !this.lacks(response.url, contentType)) return;

    const [scratch, target] = [path.join(this.folder, SCRATCH, randomUUID()), path.join(this.folder, name)];
    try {
      await mkdir(path.dirname(scratch), { recursive: true });
      await writeFile(scratch, bytes);
      await writeFile(`${scratch}.gz`, await promisify(gzip)(bytes));
      if (!(await isStillValid(this.store, response))) return this.onLost(response.url);
      if (!this.lacks(response.url, contentType)) return;
      if (this.#files.size >= this.maxFiles) {
        this.skippedForRoom += 1;
        return;
      }

      // No await since the validity check, so an invalidation either preceded the check or finds the file indexed.
      this.#index({ name, response });
      mkdirSync(path.dirname(target), { recursive: true });
      for (const suffix of ['.gz', '']) renameSync(scratch + suffix, target + suffix);
    } finally {
      for (const suffix of ['.gz', '']) await rm(scratch + suffix, { force: true });
    }
  }

  #index(file: File): void {
    this.#files.set(file.name.toLowerCase(), file);
    for (const tag of file.response.tags) this.#byTag.set(tag, (this.#byTag.get(tag) ?? new Set<File>()).add(file));
  }

  #remove(file: File): void {
    if (this.#files.get(file.name.toLowerCase()) !== file) return;
    try {
      for (const suffix of ['', '.gz']) rmSync(path.join(this.folder, file.name + suffix), { force: true });
    } catch (error) {
      // The file stays in the index, so the next sweep tries again.
      return this.log.error(`Could not remove a stale static file: ${messageOf(error)}`);
    }

    this.#files.delete(file.name.toLowerCase());
    this.onLost(file.response.url);
    for (const tag of file.response.tags) {
      const files = this.#byTag.get(tag);
      if (files?.delete(file) && files.size === 0) this.#byTag.delete(tag);
    }
    try {
      for (let parent = path.dirname(file.name); parent !== '.'; parent = path.dirname(parent))
        rmdirSync(path.join(this.folder, parent));
    } catch {
      // `rmdirSync` throws at the first parent folder that is not empty, which is where to stop.
    }
  }
}
