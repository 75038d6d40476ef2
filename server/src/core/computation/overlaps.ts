/**
 * Requests can share a query through a DataLoader, a running promise or a queue. The SQL then runs in the context of
 * only one request, and the others would miss its dependencies. So a computation "borrows" the dependencies of its
 * "lenders": the concurrent requests and computations from which it may have taken a value.
 */
import type { GuardedStore } from '../store/guarded-store';
import { LIMITS } from '../support/limits';
import { wholeTable } from '../tags/tags';
import { type Reader, ReadLog } from './read-log';
import type { Scope } from './scope';
import { Party, type Sharing, SHARING_MEMORY_MS } from './sharing';

/** With more lenders than this, whole tables are borrowed, which keeps a burst of misses cheap. */
const MOST_NARROW_LENDERS = 64;
/** A computation that overlaps more logs than this is not stored, so that one that never ends takes bounded memory. */
const MOST_OVERLAPS = 5000;

/** What the app's middlewares did before the handler, which tells whether their database reads affect the response. */
export type MiddlewareRole =
  /** They read an API key, a cookie or the like, or set state that cannot be compared: their reads may matter. */
  | 'identifies'
  /** They read the IP address and nothing that identifies the caller: their reads are taken for a rate limiter's. */
  | 'limits'
  | 'unknown';

const lacking = (own: ReadLog, table: string, tags: Iterable<string>): string[] =>
  [...tags].filter((tag) => !own.tagsByTable.get(table)?.has(tag));

/** The concurrent readers from which a computation may have taken a value. */
export interface Loans {
  /** `isSeen` is true if a value was seen to pass from that lender, and false if that only cannot be ruled out. */
  readonly lenders: readonly { readonly log: ReadLog; readonly isSeen: boolean }[];
  /** Whether the computation returned while it may still have been waiting for a value from another request. */
  readonly isStillWaiting: boolean;
}

const NO_LOANS: Loans = { lenders: [], isStillWaiting: false };

const isRunning = (log: ReadLog): boolean => log.runningQueries > 0;

const callFor = (givers: WeakSet<Party>, listener?: () => void) => (giver: Party) =>
  givers.has(giver) ? listener?.() : undefined;

export class Overlaps {
  readonly #open = new Set<ReadLog>();
  /** The log of each running computation that includes the app's own code → the logs that were active while it ran. */
  readonly #seenBy = new Map<ReadLog, Set<ReadLog>>();
  readonly #followed = new WeakSet<ReadLog>();
  /** Logs with a query that was running when they, or a computation, finished. It may yet deliver to a computation. */
  readonly #outlasting = new Set<ReadLog>();

  /** Without `sharing`, a computation borrows from every request and computation that overlapped it. */
  constructor(
    private readonly store: Pick<GuardedStore, 'holds'>,
    private readonly sharing: () => Sharing | undefined = () => undefined,
  ) {}

  open(reader: Reader, party = new Party('computation', reader.parent?.party)): ReadLog {
    const log = new ReadLog(reader, party);
    // Drop logs older than `joinMs`, the longest that one request waits for another, so that a stream that stays open
    // does not slow every later miss.
    for (const old of this.#open) {
      if (log.openedAt - old.openedAt < LIMITS.joinMs) break;
      this.#open.delete(old);
    }
    this.touch(log);
    if (reader.kind === 'custom') this.#follow(log);
    this.#open.add(log);
    return log;
  }

  /**
   * Call for each query: a queue may run a query in the context of a finished request, whose log is then active again.
   */
  touch(log: ReadLog): void {
    if (this.#open.has(log)) return;
    for (const [computation, seen] of this.#seenBy) {
      if (seen.size < MOST_OVERLAPS) seen.add(log);
      else this.#seenBy.delete(computation);
    }
  }

  /**
   * Call when a computation returns. Gives its lenders, or `undefined` past `MOST_OVERLAPS`. `onLateLoan` is called if
   * a shared query delivers to the computation afterwards.
   */
  close(own: ReadLog, onLateLoan?: () => void): Loans | undefined {
    const seen = this.#seenBy.get(own);
    this.#open.delete(own);
    this.#seenBy.delete(own);
    own.activeUntil = performance.now();
    for (const log of this.#outlasting) if (!isRunning(log)) this.#outlasting.delete(log);
    if (isRunning(own)) this.#outlasting.add(own);
    if (own.reader.kind !== 'custom') return NO_LOANS;
    if (!seen) return undefined;

    const isApart = (other: ReadLog): boolean => other !== own && !own.isInside(other) && !other.isInside(own);
    const others = [...seen].filter((other) => isApart(other) && other.reader.kind !== 'admin');
    const guessed = (logs: ReadLog[]) => logs.map((log) => ({ log, isSeen: false }));
    const sharing = this.#isFollowed(own) ? this.sharing() : undefined;
    if (!sharing) return { lenders: guessed(others), isStillWaiting: own.hasReadNothing };

    this.#watchForLateLoans(own, others.filter(isRunning), onLateLoan);
    const givers = [...sharing.giversOf(own.party)];
    const logs = new Set(givers.flatMap(({ log }) => (log && isApart(log) ? log : [])));
    const isStillWaiting = [own.party, ...givers].some(({ waits }) => waits !== undefined && waits.size > 0);
    // Promises are followed only while a computation runs, so code outside computations may have got its value from
    // any request unseen.
    const reachesRequests = isStillWaiting || givers.some(({ kind }) => kind === 'other');
    const unseen = reachesRequests ? others.filter((log) => log.reader.kind === 'request' && !logs.has(log)) : [];
    return {
      lenders: [...[...logs].map((log) => ({ log, isSeen: true })), ...guessed(unseen)],
      isStillWaiting,
    };
  }

  /**
   * Adds the lenders' dependencies to the scope, or refuses the scope if their reads failed, are unknown or are stale.
   */
  async borrow(scope: Scope, own: ReadLog, loans: Loans | undefined): Promise<void> {
    if (!loans) return scope.refuse('shared-query');
    const { lenders, isStillWaiting } = loans;

    const checks = lenders.map(async ({ log, isSeen }) => {
      const takesAll = isSeen || own.hasReadNothing;
      const mayBeFallback = log.hasFailedQuery || (isStillWaiting && isRunning(log));
      if (mayBeFallback || (takesAll && log.hasUnclassifiedRead)) return scope.refuse('shared-query');

      const tags = [...log.tagsByTable].flatMap(([table, read]) =>
        // A table that the lender also wrote is taken for its counter or log, and not for shared data.
        takesAll || !log.writtenTables.has(table)
          ? lacking(own, table, lenders.length > MOST_NARROW_LENDERS ? [wholeTable(table)] : read)
          : [],
      );
      const fragmentTags = takesAll ? [...log.fragmentTags] : [];
      if (fragmentTags.length > 0) scope.carry(fragmentTags, log.fragmentsExpireAt);
      return this.#adopt(scope, own, log, tags, fragmentTags);
    });
    await Promise.all(checks);
  }

  /** Like `borrow`, for the middlewares of the same request, which can pass results to the handler unseen. */
  async borrowFromMiddlewares(scope: Scope, own: ReadLog, request: ReadLog, role: MiddlewareRole): Promise<void> {
    if (role === 'limits') return;
    if (request.hasFailedQuery) return scope.refuse('database-error');
    if (request.hasUnclassifiedRead) scope.markIncomplete('unclassified-read');

    // A table that the middlewares wrote is taken for a log or counter, unless they first looked the caller up in it.
    const counts = (table: string): boolean =>
      !request.writtenTables.has(table) || (role === 'identifies' && request.tablesReadFirst.has(table));
    const tags = [...request.tagsByTable].flatMap(([table, read]) => (counts(table) ? lacking(own, table, read) : []));
    await this.#adopt(scope, own, request, tags, []);
  }

  #follow(log: ReadLog): void {
    this.#seenBy.set(log, new Set([...this.#open, ...this.#outlasting]));
    const sharing = this.sharing();
    if (sharing) this.#followed.add(log);
    sharing?.follow(this.#needsFollowing);
  }

  #isFollowed(log: ReadLog): boolean {
    return this.#followed.has(log) && Date.now() - log.openedAt < SHARING_MEMORY_MS;
  }

  readonly #needsFollowing = (): boolean => {
    for (const log of this.#outlasting) if (!isRunning(log)) this.#outlasting.delete(log);
    for (const log of this.#seenBy.keys()) if (!this.#isFollowed(log)) this.#followed.delete(log);
    return this.#outlasting.size > 0 || [...this.#seenBy.keys()].some((log) => this.#followed.has(log));
  };

  /** A DataLoader settles its callers' promises when its query ends. Until then nothing shows who is waiting for it. */
  #watchForLateLoans({ party }: ReadLog, running: readonly ReadLog[], onLateLoan?: () => void): void {
    if (running.length === 0) return;
    for (const log of running) this.#outlasting.add(log);
    party.onGiven = callFor(new WeakSet(running.map((log) => log.party)), onLateLoan);
  }

  async #adopt(scope: Scope, own: ReadLog, other: ReadLog, dependencies: string[], carried: string[]): Promise<void> {
    if (dependencies.length > 0) {
      scope.depend(dependencies);
      scope.expireBy(other.expiresAt);
    }
    const tags = [...dependencies, ...carried];
    if (tags.length > 0 && !(await this.#wasValidAtStart(own, other, tags))) scope.refuse('shared-query');
  }

  /** A read that began before this computation may be older than a write that the computation must reflect. */
  async #wasValidAtStart(own: ReadLog, other: ReadLog, tags: readonly string[]): Promise<boolean | undefined> {
    const [ownSince, otherSince] = [own.reader.since, other.reader.since];
    if (!ownSince || !otherSince) return false;
    const isNoOlder = otherSince.epoch === ownSince.epoch && otherSince.sequence >= ownSince.sequence;
    return isNoOlder || this.store.holds(otherSince, tags);
  }
}
