import type { Position } from '../store/store';
import { tableOf, wholeTable } from '../tags/tags';

/** Past this, one tag for the whole table is kept, so that a long-lived reader takes bounded memory. */
const TAGS_PER_TABLE = 500;

export interface Reader {
  /** `stock` is a response from Strapi's own controller and service. A `request` is all that runs outside a miss. */
  readonly kind: 'stock' | 'custom' | 'request';
  /** A position from before its first read. */
  readonly since: Position | undefined;
  /** The log of the request or the computation that it runs in. */
  readonly parent?: ReadLog;
  /** The key that it computes. */
  readonly key?: string;
}

/** What one computation or request has read from the database. */
export class ReadLog {
  readonly tagsByTable = new Map<string, Set<string>>();
  readonly writtenTables = new Set<string>();
  readonly openedAt = Date.now();
  /** When the clock changes the result of one of its reads. */
  expiresAt = Infinity;
  hasFailedQuery = false;
  hasUnclassifiedRead = false;
  runningQueries = 0;

  constructor(readonly reader: Reader) {}

  add(dependencies: Iterable<string>): void {
    for (const tag of dependencies) {
      const table = tableOf(tag);
      if (!table) continue;
      const tags = this.tagsByTable.get(table) ?? new Set();
      this.tagsByTable.set(table, tags);
      tags.add(tags.size < TAGS_PER_TABLE ? tag : wholeTable(table));
    }
  }

  isInside(other: ReadLog): boolean {
    const { parent } = this.reader;
    return parent !== undefined && (parent === other || parent.isInside(other));
  }
}
