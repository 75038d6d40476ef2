import type { Scope } from '../../core/computation/scope';
import { LIMITS } from '../../core/support/limits';
import { withoutRows, type Write } from '../changes/writes';

/** What one open transaction has written so far. */
export class OpenTransaction {
  /** Whether it has sent a query, after which it may be looking at an older snapshot than other connections. */
  hasQueried = false;
  #writes: Write[] = [];
  #rows = 0;
  /** The tables that are already noted as changed in any row. */
  readonly #coarse = new Set<string>();
  /** Table → the columns that were changed by statements whose conditions are not among the writes. */
  readonly #unlisted = new Map<string, Set<string>>();
  readonly #savepoints = new Map<string, number>();

  /** `openedIn` is the computation that began it. To any other, it shows an older or an uncommitted database. */
  constructor(readonly openedIn: Scope | undefined) {}

  get writes(): readonly Write[] {
    return this.#writes;
  }

  /** Other connections cannot tell which rows a later condition on these columns meets. */
  noteUnlisted(table: string, columns: readonly string[]): void {
    this.#unlisted.set(table, new Set([...(this.#unlisted.get(table) ?? []), ...columns]));
  }

  add(writes: readonly Write[]): void {
    // Past the limit, a bulk import would cost memory and time for detail that is of no use.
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
