import type { Scope } from '../../core/computation/scope';
import { LIMITS } from '../../core/support/limits';
import type { Change } from './changes';

/** What one open transaction has changed so far. */
export class OpenTransaction {
  /** Whether it has read, which on MySQL and SQLite fixes what it sees. */
  hasSnapshot = false;
  #changes: Change[] = [];
  #rows = 0;
  /** The tables that are already noted as changed in any row. */
  readonly #coarse = new Set<string>();
  readonly #savepoints = new Map<string, number>();

  /** `openedIn` is the computation that began it. To any other, it shows an older or an uncommitted database. */
  constructor(readonly openedIn: Scope | undefined) {}

  get changes(): readonly Change[] {
    return this.#changes;
  }

  /** Past this, a bulk import would cost memory and time for detail that is of no use. */
  get isLarge(): boolean {
    return this.#rows > LIMITS.rowsPerTransaction;
  }

  add(changes: readonly Change[]): void {
    for (const change of changes) {
      if (change.kind === 'saved' && this.isLarge) continue;
      if (change.kind === 'table' && this.#coarse.has(change.table)) continue;
      if (change.kind === 'table') this.#coarse.add(change.table);
      this.#rows += change.kind === 'rows' ? change.rows.length : change.kind === 'held' ? change.links.length : 1;
      this.#changes.push(change);
    }
  }

  savepoint(name: string): void {
    this.#savepoints.set(name, this.#changes.length);
  }

  rollBackTo(name: string): void {
    this.#changes = this.#changes.slice(0, this.#savepoints.get(name));
    this.#coarse.clear();
  }
}
