import type { BypassReason } from '../../contracts';
import { LIMITS } from '../support/limits';
import { ANY_TABLE, EVERYTHING, tagsOfFlags, widenToTables } from '../tags/tags';
import type { Evidence } from './evidence';
import type { LateWorkKind } from './late-work';
import type { ReadLog } from './read-log';

/** Collects the tags and the expiry of one computation's result, and any reason not to store the result. */
export class Scope {
  /** Whether the computation's own database reads become dependencies. The tags of inner fragments always do. */
  withElements: boolean;
  /** Whether the computation read a draft from the database. */
  readsDrafts = false;
  /** The computation's reads, from which concurrent computations may borrow dependencies (see overlaps.ts). */
  readLog: ReadLog | undefined;
  /** Set if the result may later be checked against another run. */
  evidence: Evidence | undefined;
  readonly startedAt = Date.now();
  readonly #outer: Scope | undefined;
  readonly #tags = new Set([EVERYTHING]);
  readonly #dependencies = new Set<string>();
  #expiresAt = Infinity;
  readonly #refusals = new Set<BypassReason>();
  readonly #incomplete = new Set<BypassReason>();
  #running = 0;
  readonly #conditions: Promise<void>[] = [];
  /** Set once the computation has returned. */
  #onLateWork: ((kind: LateWorkKind) => void) | undefined;

  constructor({ withElements, outer }: { withElements: boolean; outer?: Scope }) {
    this.withElements = withElements;
    this.#outer = outer;
  }

  flag(flags: readonly string[]): void {
    this.carry(tagsOfFlags(flags));
  }

  /** Takes over the tags and the expiry of an inner fragment. */
  carry(tags: Iterable<string>, expiresAt = Infinity): void {
    for (const tag of tags) this.#tags.add(tag);
    this.expireBy(expiresAt);
  }

  depend(dependencies: Iterable<string>): void {
    this.#dependencies.add(ANY_TABLE);
    for (const dependency of dependencies) this.#dependencies.add(dependency);
  }

  expireBy(time: number): void {
    this.#expiresAt = Math.min(this.#expiresAt, time);
  }

  /** The result must not be stored or shared. */
  refuse(reason: BypassReason): void {
    this.#refusals.add(reason);
  }

  /** Some dependencies are unknown. That prevents storing only with `withElements`, since otherwise flags decide. */
  markIncomplete(reason: BypassReason): void {
    this.#incomplete.add(reason);
  }

  /** Calls `markIncomplete` unless `condition` resolves to true. */
  require(condition: Promise<boolean>, reason: BypassReason): void {
    this.#conditions.push(
      condition.catch(() => false).then((isMet) => (isMet ? undefined : this.markIncomplete(reason))),
    );
  }

  /** Settles once every condition passed to `require` has. Await it before storing the result. */
  get conditions(): Promise<unknown> | undefined {
    return this.#conditions.length > 0 ? Promise.all(this.#conditions) : undefined;
  }

  /**
   * Notes a running query or inner fragment. A result that is returned before `work` has settled is taken for a
   * fallback, such as after a timeout, and is not stored.
   */
  waitFor(work: Promise<unknown>): void {
    if (this.#onLateWork) return this.#reportLate('unfinished');
    const settle = (): void => {
      this.#running -= 1;
    };
    this.#running += 1;
    work.then(settle, settle);
  }

  /** The computation wrote to the database, and a hit would skip that write. */
  noteWrite(): void {
    this.markIncomplete('writes');
    if (this.#onLateWork) this.#reportLate('writes');
  }

  /** Another request's query delivered a value to this computation after the computation had returned. */
  noteLateLoan(): void {
    this.#reportLate('unfinished');
  }

  /** Call when the computation returns. `onLateWork` is called for database work that appears in its context later. */
  finish(onLateWork: (kind: LateWorkKind) => void): void {
    this.#onLateWork = onLateWork;
    if (this.#running > 0 && !this.refusal) this.refuse('unfinished');
  }

  get expiresAt(): number {
    return this.#expiresAt;
  }

  /** Every reason not to store the result. */
  get refusals(): BypassReason[] {
    return [...this.#refusals, ...(this.withElements ? this.#incomplete : [])];
  }

  get refusal(): BypassReason | undefined {
    return this.#refusals.size + this.#incomplete.size > 0 ? this.refusals[0] : undefined;
  }

  tags(): string[] {
    const tags = new Set([...this.#tags, ...(this.withElements ? this.#dependencies : [])]);
    return [...(tags.size > LIMITS.tagsPerFragment ? widenToTables(tags) : tags)];
  }

  bubbleTo(outer: Scope): void {
    outer.carry(this.tags(), this.#expiresAt);
    if (this.refusal) outer.refuse(this.refusal);
  }

  #reportLate(kind: LateWorkKind): void {
    this.refuse(kind);
    this.#onLateWork?.(kind);
    if (this.#outer) this.#outer.#reportLate(kind);
  }
}
