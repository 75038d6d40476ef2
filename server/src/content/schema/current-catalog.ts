/**
 * Keeps the copy of the database's catalog under ten seconds old whenever it is used. It is reloaded only on use, so an
 * idle site sends no queries. A trigger that another program adds can go unnoticed for those ten seconds.
 */
import { asPlumbing } from '../../core/computation/context';
import { within } from '../../core/support/timeout';
import type { Catalog } from './catalog';

const OLDEST_MS = 10_000;
/** From this age on, a use reloads the catalog in the background, so that a busy process never has to wait. */
const RENEW_AFTER_MS = 7000;
const RETRY_AFTER_MS = 2000;
const MOST_MISSING = 1000;

export class CurrentCatalog {
  #readAt = performance.now();
  #failedAt = -Infinity;
  #outdatedAt = -Infinity;
  #reading: { beganAt: number; done: Promise<void> } | undefined;
  /** Name → when a statement first used it although the catalog lacked it. Temporary tables stay missing. */
  readonly #missingSince = new Map<string, number>();

  /** `isAlone` is for a database in memory, which no other program can change. */
  constructor(
    public catalog: Catalog,
    private readonly load: () => Promise<Catalog>,
    private readonly isAlone = false,
  ) {}

  /** A statement of this process may have changed the schema. */
  noteChange(): void {
    this.#outdatedAt = performance.now();
    this.#failedAt = -Infinity;
  }

  /** Whether the catalog is recent enough for a statement that names these tables. Starts a reload if one is due. */
  isCurrent(names: readonly string[] = []): boolean {
    const now = performance.now();
    const neededSince = Math.max(this.#outdatedAt, ...names.map((name) => this.#missingAt(name, now)));
    const age = this.isAlone ? 0 : now - this.#readAt;
    const isCurrent = age < OLDEST_MS && this.#readAt >= neededSince;
    if ((!isCurrent || age > RENEW_AFTER_MS) && now - this.#failedAt > RETRY_AFTER_MS) this.#read();
    return isCurrent;
  }

  /** Waits for a reload if needed, up to `limitMs` from the reload's start. Resolves with `isCurrent(names)`. */
  async whenCurrent(names: readonly string[], limitMs: number): Promise<boolean> {
    // A reload that was already running may have begun before the schema changed, so a second may be needed.
    for (let round = 0; round < 2; round += 1) {
      if (this.isCurrent(names)) return true;
      const left = (this.#reading?.beganAt ?? -Infinity) + limitMs - performance.now();
      if (this.#reading && left > 0) await within(left, this.#reading.done, () => undefined);
    }
    return this.isCurrent(names);
  }

  /** When a name that the catalog lacks was first used. Another program may have made the table since the last load. */
  #missingAt(name: string, now: number): number {
    if (this.catalog.tables.has(name) || this.catalog.views.has(name)) return -Infinity;
    if (this.#missingSince.size >= MOST_MISSING) this.#missingSince.clear();
    if (!this.#missingSince.has(name)) this.#missingSince.set(name, now);
    return this.#missingSince.get(name) ?? now;
  }

  #read(): void {
    if (this.#reading) return;
    const beganAt = performance.now();
    const keep = (catalog: Catalog): void => {
      [this.catalog, this.#readAt] = [catalog, beganAt];
    };
    const done = asPlumbing(() =>
      this.load()
        .then(keep, () => void (this.#failedAt = performance.now()))
        .finally(() => (this.#reading = undefined)),
    );
    this.#reading = { beganAt, done };
  }
}
