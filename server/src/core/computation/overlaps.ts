/**
 * Requests can share a query through a DataLoader, a running promise or a queue. Its SQL then runs in the context of
 * one of them, and nothing shows who else used the result. So a computation also depends on what was read by those
 * that ran at the same time, until it is next computed alone.
 */
import type { GuardedStore } from '../store/guarded-store';
import { LIMITS } from '../support/limits';
import { wholeTable } from '../tags/tags';
import { type Reader, ReadLog } from './read-log';
import type { Scope } from './scope';

/** With more overlaps than this, whole tables are borrowed, which keeps a burst of misses cheap. */
const MOST_NARROW_OVERLAPS = 64;

/** The dependencies of `other` that `own` may have used and does not have yet. */
function tagsToBorrow(own: ReadLog, other: ReadLog, isNarrow: boolean): string[] {
  // Strapi's own code shares nothing, and two runs for one key read the same rows. There only a missing table is a sign.
  const mayShareAnyRead =
    (own.reader.kind === 'custom' && other.reader.kind === 'custom' && own.reader.key !== other.reader.key) ||
    other === own.reader.parent;

  const borrowed: string[] = [];
  for (const [table, tags] of other.tagsByTable) {
    const ownTags = own.tagsByTable.get(table);
    // A table that the other one wrote as well is its counter or its log, or is about to end this result anyway.
    if (other.writtenTables.has(table) || (ownTags && !mayShareAnyRead)) continue;
    for (const tag of isNarrow ? tags : [wholeTable(table)]) if (!ownTags?.has(tag)) borrowed.push(tag);
  }
  return borrowed;
}

/** Whether the result of `own` may be a fallback for a query of `other`, or rest on a read that has no dependencies. */
function mayRestOnUnknown(own: ReadLog, other: ReadLog): boolean {
  if (own.reader.kind === 'stock' || other.reader.kind === 'stock') return false;
  const readNothing = own.tagsByTable.size === 0;
  return other.hasFailedQuery || (readNothing && (other.runningQueries > 0 || other.hasUnclassifiedRead));
}

export class Overlaps {
  readonly #open = new Set<ReadLog>();
  /** Each running computation → the logs that were active while it ran. */
  readonly #seenBy = new Map<ReadLog, Set<ReadLog>>();

  constructor(private readonly store: Pick<GuardedStore, 'holds'>) {}

  open(reader: Reader): ReadLog {
    const log = new ReadLog(reader);
    // No request waits longer for another, and a stream that stays open must not weigh on every later miss.
    for (const old of this.#open) {
      if (log.openedAt - old.openedAt < LIMITS.joinMs) break;
      this.#open.delete(old);
    }
    this.touch(log);
    if (reader.kind !== 'request') this.#seenBy.set(log, new Set(this.#open));
    this.#open.add(log);
    return log;
  }

  /** Call for each query. A queue may run one in the context of a request that has ended. */
  touch(log: ReadLog): void {
    if (!this.#open.has(log)) for (const seen of this.#seenBy.values()) seen.add(log);
  }

  /** Returns the logs that overlapped this one, apart from those that it runs in or that ran in it. */
  close(log: ReadLog): ReadLog[] {
    const seen = [...(this.#seenBy.get(log) ?? [])];
    this.#open.delete(log);
    this.#seenBy.delete(log);
    return seen.filter((other) => other !== log && !log.isInside(other) && !other.isInside(log));
  }

  /** Adds to the scope what it may have used of the others' reads, or refuses it. */
  async borrow(scope: Scope, own: ReadLog, others: readonly ReadLog[]): Promise<void> {
    const checks: Promise<boolean | undefined>[] = [];
    for (const other of others) {
      // The middlewares of its own request run again on every hit, so they need no expiry and hide no fallback.
      const isOwnRequest = other === own.reader.parent;
      if (!isOwnRequest && mayRestOnUnknown(own, other)) return scope.refuse('shared-query');

      const tags = tagsToBorrow(own, other, others.length <= MOST_NARROW_OVERLAPS);
      if (tags.length === 0) continue;
      scope.depend(tags);
      if (!isOwnRequest) scope.expireBy(other.expiresAt);
      checks.push(this.#heldAtStart(own, other, tags));
    }
    if (!(await Promise.all(checks)).every(Boolean)) scope.refuse('shared-query');
  }

  /** A read that began before this computation may be older than a write that the computation must reflect. */
  async #heldAtStart(own: ReadLog, other: ReadLog, tags: readonly string[]): Promise<boolean | undefined> {
    const [ownSince, otherSince] = [own.reader.since, other.reader.since];
    if (!ownSince || !otherSince) return false;
    const isNoOlder = otherSince.epoch === ownSince.epoch && otherSince.sequence >= ownSince.sequence;
    return isNoOlder || this.store.holds(otherSince, tags);
  }
}
