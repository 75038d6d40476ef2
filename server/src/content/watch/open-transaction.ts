import type { Scope } from '../../core/computation/scope';
import { LIMITS } from '../../core/support/limits';
import { withoutRows, type Write } from '../changes/writes';

/** What one open transaction has written so far. */
export class OpenTransaction {
  /** Whether the transaction has sent a query, after which its snapshot may be older than other connections'. */
  hasQueried = false;
  #writes: Write[] = [];
  #rows = 0;
  /** Keys of the whole-table writes in `#writes`, to avoid duplicates. */
  readonly #coarse = new Set<string>();
  /** Table → the columns changed by statements whose conditions are not in `#writes`, such as ignored updates. */
  readonly #unlisted = new Map<string, Set<string>>();
  readonly #savepoints = new Map<string, number>();

  /**
   * `openedIn` is the computation that began the transaction. Any other computation would read old or uncommitted data
   * through it.
   */
  constructor(readonly openedIn: Scope | undefined) {}

  get writes(): readonly Write[] {
    return this.#writes;
  }

  /**
   * Notes columns that changed without a recorded condition. A later condition on such a column would find other rows
   * on the plugin's connection than in the transaction, so that write is widened to its table.
   */
  noteUnlisted(table: string, columns: readonly string[]): void {
    this.#unlisted.set(table, new Set([...(this.#unlisted.get(table) ?? []), ...columns]));
  }

  add(writes: readonly Write[]): void {
    // Past the limit only tables are noted: for a bulk import, row detail costs memory and time and saves nothing.
    const keepsRows = this.#rows <= LIMITS.rowsPerTransaction && !writes.some((write) => this.#testsUnlisted(write));
    for (const write of keepsRows ? writes : withoutRows(writes)) {
      if (write.kind === 'renumbered') this.noteUnlisted(write.table, [write.order]);
      const coarse = write.kind === 'table' && `${write.table} ${write.deletes === true}`;
      if (coarse && this.#coarse.has(coarse)) continue;
      if (coarse) this.#coarse.add(coarse);
      this.#rows += write.kind === 'insertion' ? write.rows.length : write.kind === 'match' ? write.affected : 1;
      this.#writes.push(write);
    }
  }

  savepoint(name: string): void {
    this.#savepoints.set(name, this.#writes.length);
  }

  rollBackTo(name: string): void {
    this.#writes = this.#writes.slice(0, this.#savepoints.get(name));
    this.#coarse.clear();
  }

  #testsUnlisted(write: Write): boolean {
    if (write.kind !== 'match') return false;
    const columns = this.#unlisted.get(write.table) ?? [];
    return [...columns].some((column) => write.condition.sql.toLowerCase().includes(column.toLowerCase()));
  }
}
