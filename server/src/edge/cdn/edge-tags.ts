/** Tags as CDNs see them: short hashes in `[a-z0-9._-]`, which every service accepts and which give nothing away. */
import { createHash } from 'node:crypto';

import { coarsen } from '../../content/dependencies/parts';
import { ANY_CHANGE, EVERYTHING, tableOf, undeferred, wholeTable } from '../../core/tags/tags';

export const TAG_LENGTH = 10;

/** The store's tags as the edge has them: merged into fewer, and the same whether they are deferred or not. */
export const forEdge = (tags: Iterable<string>): Set<string> =>
  new Set([...tags].map((tag) => coarsen(undeferred(tag))));

export class EdgeTags {
  constructor(private readonly prefix: string) {}

  /** Two tags with one hash only purge each other's responses too. */
  hash(tag: string): string {
    const hash = createHash('sha256').update(`${this.prefix}\n${tag}`).digest();
    const encoded = hash.readUIntBE(0, 6).toString(36).padStart(TAG_LENGTH, '0');
    return tag === EVERYTHING ? `all.${encoded.slice(-6)}` : encoded;
  }

  /** At most `room` tags, of which one is purged whenever any of `tags` is. The largest tables are widened first. */
  fit(tags: Iterable<string>, room: number): string[] {
    const fitted = forEdge(tags);
    const byTable = new Map<string, string[]>();
    for (const tag of fitted) {
      const table = tableOf(tag);
      if (!table) continue;
      const parts = byTable.get(table) ?? [];
      parts.push(tag);
      byTable.set(table, parts);
    }

    for (const [table, parts] of [...byTable].sort(([, a], [, b]) => b.length - a.length)) {
      if (fitted.size <= room) break;
      for (const part of parts) fitted.delete(part);
      fitted.add(wholeTable(table));
    }
    return (fitted.size <= room ? [...fitted] : [EVERYTHING, ANY_CHANGE]).map((tag) => this.hash(tag));
  }
}
