import type { Fragment, Position } from '../store/store';
import { LIMITS } from '../support/limits';
import { tableOf, wholeTable } from '../tags/tags';
import type { Party } from './sharing';

/** Past this, one tag for the whole table is kept, so that a long-lived reader takes bounded memory. */
const TAGS_PER_TABLE = 500;

export interface Reader {
  /**
   * `stock`: a response computed by Strapi's own code alone. `custom`: any other computation. `request`: the code of a
   * request that runs outside any computation, such as its middlewares. `admin`: a request of the admin
   * panel, whose reads are not recorded.
   */
  readonly kind: 'stock' | 'custom' | 'request' | 'admin';
  /** The store's position before the reader's first read. */
  readonly since: Position | undefined;
  /** The log of the enclosing request or computation. */
  readonly parent?: ReadLog;
}

/** What one computation or request has read from the database. */
export class ReadLog {
  readonly tagsByTable = new Map<string, Set<string>>();
  readonly writtenTables = new Set<string>();
  /** The tables that were read before any write to them. */
  readonly tablesReadFirst = new Set<string>();
  /** The tags of the fragments that the reader used. */
  readonly fragmentTags = new Set<string>();
  readonly openedAt = Date.now();
  /** When the result of a read that compares with the present time will change. */
  expiresAt = Infinity;
  fragmentsExpireAt = Infinity;
  hasFailedQuery = false;
  hasUnclassifiedRead = false;
  runningQueries = 0;
  writes = 0;
  /** When the reader finished, or a query of it after that, by `performance.now()`. */
  activeUntil = Infinity;

  constructor(
    readonly reader: Reader,
    readonly party: Party,
  ) {
    party.log = this;
  }

  wasActiveSince(time: number): boolean {
    return this.runningQueries > 0 || this.activeUntil >= time;
  }

  noteQueryEnd(hasFailed: boolean): void {
    this.runningQueries -= 1;
    this.hasFailedQuery ||= hasFailed;
    this.activeUntil = Math.max(this.activeUntil, performance.now());
  }

  add(dependencies: Iterable<string>): void {
    for (const tag of dependencies) {
      const table = tableOf(tag);
      if (!table) continue;
      if (!this.writtenTables.has(table)) this.tablesReadFirst.add(table);
      const tags = this.tagsByTable.get(table) ?? new Set();
      this.tagsByTable.set(table, tags);
      tags.add(tags.size < TAGS_PER_TABLE ? tag : wholeTable(table));
    }
  }

  get hasReadNothing(): boolean {
    return this.tagsByTable.size + this.fragmentTags.size === 0;
  }

  addFragment({ tags, expiresAt }: Pick<Fragment, 'tags' | 'expiresAt'>): void {
    if (this.fragmentTags.size < LIMITS.tagsPerFragment) for (const tag of tags) this.fragmentTags.add(tag);
    this.fragmentsExpireAt = Math.min(this.fragmentsExpireAt, expiresAt);
  }

  isInside(other: ReadLog): boolean {
    const { parent } = this.reader;
    return parent !== undefined && (parent === other || parent.isInside(other));
  }
}
