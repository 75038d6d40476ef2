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
/** A computation that overlaps more than this is not stored, so one that never ends takes bounded memory. */
const MOST_OVERLAPS = 5000;

/** What the app's middlewares did ahead of a handler, which says what their reads were for. */
export type UpstreamRole =
  /** They read a key, a cookie or the like, or left a value that cannot be compared: their reads may decide the answer. */
  | 'identifies'
  /** They read the address and nothing that identifies: their rows are a rate limiter's. */
  | 'limits'
  | 'unknown';

const lacking = (own: ReadLog, table: string, tags: Iterable<string>): string[] =>
  [...tags].filter((tag) => !own.tagsByTable.get(table)?.has(tag));

/** The dependencies of `other` that `own` may have used and does not have yet. */
function tagsToBorrow(own: ReadLog, other: ReadLog, isNarrow: boolean): string[] {
  // Strapi's own code shares nothing, and two runs for one key read the same rows. Then only tables that `own` never read are borrowed.
  const { kind, key } = other.reader;
  const mayShareAnyRead =
    own.reader.kind === 'custom' && (kind === 'request' || (kind === 'custom' && key !== own.reader.key));

  const borrowed: string[] = [];
  for (const [table, tags] of other.tagsByTable) {
    // What the other one wrote as well is its counter or its log, unless this result has no other source at all.
    const isOthersLog = other.writtenTables.has(table) && !own.hasReadNothing;
    if (isOthersLog || (own.tagsByTable.has(table) && !mayShareAnyRead)) continue;
    borrowed.push(...lacking(own, table, isNarrow ? tags : [wholeTable(table)]));
  }
  return borrowed;
}

/** Whether the result of `own` may be a fallback for a query of `other`, or rest on a read that has no dependencies. */
function mayRestOnUnknown(own: ReadLog, other: ReadLog): boolean {
  if (own.reader.kind === 'stock' || other.reader.kind === 'stock') return false;
  return other.hasFailedQuery || (own.hasReadNothing && (other.runningQueries > 0 || other.hasUnclassifiedRead));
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
    if (reader.kind === 'stock' || reader.kind === 'custom') this.#seenBy.set(log, new Set(this.#open));
    this.#open.add(log);
    return log;
  }

  /** Call for each query. A queue may run one in the context of a request that has ended. */
  touch(log: ReadLog): void {
    if (this.#open.has(log)) return;
    for (const [computation, seen] of this.#seenBy) {
      if (seen.size < MOST_OVERLAPS) seen.add(log);
      else this.#seenBy.delete(computation);
    }
  }

  /**
   * Returns the logs that overlapped this computation, apart from those that it runs in or that ran in it.
   * `undefined` if there were too many to follow.
   */
  close(log: ReadLog): ReadLog[] | undefined {
    const seen = this.#seenBy.get(log);
    this.#open.delete(log);
    this.#seenBy.delete(log);
    return seen && [...seen].filter((other) => other !== log && !log.isInside(other) && !other.isInside(log));
  }

  /** Adds to the scope what it may have used of the others' reads, or refuses it. */
  async borrow(scope: Scope, own: ReadLog, others: readonly ReadLog[] | undefined): Promise<void> {
    if (!others || others.some((other) => mayRestOnUnknown(own, other))) return scope.refuse('shared-query');

    const checks = others.map((other) => {
      const tags = tagsToBorrow(own, other, others.length <= MOST_NARROW_OVERLAPS);
      const fragmentTags = own.hasReadNothing ? [...other.fragmentTags] : [];
      if (fragmentTags.length > 0) scope.carry(fragmentTags, other.fragmentsExpireAt);
      return this.#adopt(scope, own, other, tags, fragmentTags);
    });
    await Promise.all(checks);
  }

  /** The same for the middlewares of its own request, which can hand a handler their result in ways that cannot be seen. */
  async borrowUpstream(scope: Scope, own: ReadLog, request: ReadLog, role: UpstreamRole): Promise<void> {
    if (role === 'limits') return;
    if (request.hasFailedQuery) return scope.refuse('database-error');
    if (request.hasUnclassifiedRead) scope.markIncomplete('unclassified-read');

    // A table that they wrote is their log or their counter, unless they first looked the caller up in it.
    const counts = (table: string): boolean =>
      !request.writtenTables.has(table) || (role === 'identifies' && request.tablesReadFirst.has(table));
    const tags = [...request.tagsByTable].flatMap(([table, read]) => (counts(table) ? lacking(own, table, read) : []));
    await this.#adopt(scope, own, request, tags, []);
  }

  async #adopt(scope: Scope, own: ReadLog, other: ReadLog, dependencies: string[], carried: string[]): Promise<void> {
    if (dependencies.length > 0) {
      scope.depend(dependencies);
      scope.expireBy(other.expiresAt);
    }
    const tags = [...dependencies, ...carried];
    if (tags.length > 0 && !(await this.#heldAtStart(own, other, tags))) scope.refuse('shared-query');
  }

  /** A read that began before this computation may be older than a write that the computation must reflect. */
  async #heldAtStart(own: ReadLog, other: ReadLog, tags: readonly string[]): Promise<boolean | undefined> {
    const [ownSince, otherSince] = [own.reader.since, other.reader.since];
    if (!ownSince || !otherSince) return false;
    const isNoOlder = otherSince.epoch === ownSince.epoch && otherSince.sequence >= ownSince.sequence;
    return isNoOlder || this.store.holds(otherSince, tags);
  }
}
