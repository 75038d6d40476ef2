/**
 * A write to a table that no cached result has read, such as a log, needs no stamp. So the ledger lists the tables,
 * beyond Strapi's own, that some result has read. A writer learns of a newly listed table when it next renews its
 * registration, and may skip stamps until then. So a result is cached only if its computation began after the last
 * write that may have skipped its stamp.
 */
import { type Clock, CLOCK_MARGIN } from '../../core/support/clock';
import type { LedgerRows } from './rows';
import { LINGER_MS, TRUST_MS } from './writer-registration';

interface Parts {
  readonly rows: Pick<LedgerRows, 'listTable'>;
  readonly clock: Clock;
  /** The nonce of this process's registration as a writer. */
  readonly ownNonce: () => number | undefined;
}

export class ListedTables {
  /** Table → the time from which other processes stamp every write to it. */
  readonly #stampedFrom = new Map<string, Promise<number>>();
  /** Table → when this process last wrote to it without a stamp. */
  readonly #skippedAt = new Map<string, number>();
  #epoch: string | undefined;

  constructor(private readonly parts: Parts) {}

  /** Whether this process has listed one of the tables that it wrote. If not, notes the write as unstamped. */
  includesAny(tables: readonly string[]): boolean {
    if (tables.some((table) => this.#stampedFrom.has(table))) return true;
    for (const table of tables) this.#skippedAt.set(table, this.parts.clock.now());
    return false;
  }

  /** Lists the tables, and tells whether every write to them since `beganAt` gets a stamp. */
  async areStampedSince(tables: readonly string[], beganAt: number, epoch: string): Promise<boolean> {
    // A new epoch may come from a restored database, whose list is an older one.
    if (epoch !== this.#epoch) this.#stampedFrom.clear();
    this.#epoch = epoch;
    const times = await Promise.all(tables.map((table) => this.#stampedFrom.get(table) ?? this.#list(table)));
    return [...times, ...tables.map((table) => this.#skippedAt.get(table) ?? -Infinity)].every((at) => at < beganAt);
  }

  #list(table: string): Promise<number> {
    const { rows, clock, ownNonce } = this.parts;
    const stampedFrom = rows.listTable(table).then(
      (writers) =>
        writers.some((nonce) => nonce !== ownNonce())
          ? clock.now() + TRUST_MS * CLOCK_MARGIN
          : clock.now() - LINGER_MS / CLOCK_MARGIN,
      () => {
        if (this.#stampedFrom.get(table) === stampedFrom) this.#stampedFrom.delete(table);
        return Infinity;
      },
    );
    this.#stampedFrom.set(table, stampedFrom);
    return stampedFrom;
  }
}
