import type { Fragment, Position } from '../store/store';
import { LIMITS } from '../support/limits';
import { tableOf, wholeTable } from '../tags/tags';
import type { Party } from './sharing';

/** Past this, one tag for the whole table is kept, so that a long-lived reader takes bounded memory. */
const TAGS_PER_TABLE = 500;

export interface Reader {
  /** `stock` is a response that no code of the app has a part in. A `request` is all that runs outside a computation. */
  readonly kind: 'stock' | 'custom' | 'request';
  /** A position from before its first read. */
  readonly since: Position | undefined;
  /** The log of the request or the computation that it runs in. */
  readonly parent?: ReadLog;
}

/** What one computation or request has read from the database. */
export class ReadLog {
  readonly tagsByTable = new Map<string, Set<string>>();
  readonly writtenTables = new Set<string>();
  /** The tables that it read before it wrote to them, if it ever did. */
  readonly tablesReadFirst = new Set<string>();
  /** The tags of the fragments that it used. */
  readonly fragmentTags = new Set<string>();
  readonly openedAt = Date.now();
  /** When the clock changes the result of one of its reads. */
  expiresAt = Infinity;
  fragmentsExpireAt = Infinity;
  hasFailedQuery = false;
  hasUnclassifiedRead = false;
  runningQueries = 0;
  writes = 0;

  constructor(
    readonly reader: Reader,
    readonly party: Party,
  ) {}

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
