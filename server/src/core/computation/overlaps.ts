/**
 * Requests can share a query through a DataLoader, a running promise or a queue. Its SQL then runs in the context of one
 * of them. So a computation borrows the dependencies of those that ran at the same time and that it took something from.
 */
import type { GuardedStore } from '../store/guarded-store';
import { LIMITS } from '../support/limits';
import { wholeTable } from '../tags/tags';
import { type Reader, ReadLog } from './read-log';
import type { Scope } from './scope';
import { Party, type Sharing, SHARING_MEMORY_MS } from './sharing';

/** With more lenders than this, whole tables are borrowed, which keeps a burst of misses cheap. */
const MOST_NARROW_LENDERS = 64;
/** A computation that overlaps more than this is not stored, so one that never ends takes bounded memory. */
const MOST_OVERLAPS = 5000;

/** What the app's middlewares did ahead of a handler, which says what their reads were for. */
export type MiddlewareRole =
  /** They read a key, a cookie or the like, or left a value that cannot be compared: their reads may decide the answer. */
  | 'identifies'
  /** They read the address and nothing that identifies: their rows are a rate limiter's. */
  | 'limits'
  | 'unknown';

const lacking = (own: ReadLog, table: string, tags: Iterable<string>): string[] =>
  [...tags].filter((tag) => !own.tagsByTable.get(table)?.has(tag));

/** What a computation may have taken from those that overlapped it. */
export interface Loans {
  /** `isSeen` is false for one that only cannot be ruled out. */
  readonly lenders: readonly { readonly log: ReadLog; readonly isSeen: boolean }[];
  /** Whether it answered without something that it had asked another request for. */
  readonly isStillWaiting: boolean;
}

const NO_LOANS: Loans = { lenders: [], isStillWaiting: false };

const isRunning = (log: ReadLog): boolean => log.runningQueries > 0;

const callFor = (givers: WeakSet<Party>, listener?: () => void) => (giver: Party) =>
  givers.has(giver) ? listener?.() : undefined;

export class Overlaps {
  readonly #open = new Set<ReadLog>();
  /** Each running computation with code of the app in it → the logs that were active while it ran. */
  readonly #seenBy = new Map<ReadLog, Set<ReadLog>>();
  readonly #followed = new WeakSet<ReadLog>();
  /** Those whose queries were running when a computation ended. One may yet turn out to have been meant for it. */
  readonly #outlasting = new Set<ReadLog>();

  /** Without `sharing`, a computation borrows from all that overlapped it. */
  constructor(
    private readonly store: Pick<GuardedStore, 'holds'>,
    private readonly sharing: () => Sharing | undefined = () => undefined,
  ) {}

  open(reader: Reader, party = new Party(true, reader.parent?.party)): ReadLog {
    const log = new ReadLog(reader, party);
    // No request waits longer for another, and a stream that stays open must not weigh on every later miss.
    for (const old of this.#open) {
      if (log.openedAt - old.openedAt < LIMITS.joinMs) break;
      this.#open.delete(old);
    }
    this.touch(log);
    if (reader.kind === 'custom') this.#follow(log);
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

  /** `undefined` if it overlapped too many to follow. `onLateLoan` is called if a shared query answers it after this. */
  close(own: ReadLog, onLateLoan?: () => void): Loans | undefined {
    const seen = this.#seenBy.get(own);
    this.#open.delete(own);
    this.#seenBy.delete(own);
    if (own.reader.kind !== 'custom') return NO_LOANS;
    if (!seen) return undefined;

    const others = [...seen].filter((other) => other !== own && !own.isInside(other) && !other.isInside(own));
    const sharing = this.#isFollowed(own) ? this.sharing() : undefined;
    if (!sharing) return { lenders: others.map((log) => ({ log, isSeen: false })), isStillWaiting: own.hasReadNothing };

    this.#watchForLateLoans(own, others.filter(isRunning), onLateLoan);
    const givers = [...sharing.giversOf(own.party)];
    // Outside computations, promises are not followed all the time, so requests may have shared among themselves unseen.
    const reachesRequests = givers.some(({ isComputation }) => !isComputation);
    const parties = new Set(givers);
    return {
      lenders: others
        .map((log) => ({ log, isSeen: parties.has(log.party) }))
        .filter(({ log, isSeen }) => isSeen || (reachesRequests && log.reader.kind === 'request')),
      isStillWaiting: [own.party, ...givers].some(({ waits }) => waits !== undefined && waits.size > 0),
    };
  }

  /** Adds to the scope what it may have used of the lenders' reads, or refuses it. */
  async borrow(scope: Scope, own: ReadLog, loans: Loans | undefined): Promise<void> {
    if (!loans) return scope.refuse('shared-query');
    const { lenders, isStillWaiting } = loans;

    const checks = lenders.map(async ({ log, isSeen }) => {
      const takesAll = isSeen || own.hasReadNothing;
      const mayBeFallback = log.hasFailedQuery || (isStillWaiting && isRunning(log));
      if (mayBeFallback || (takesAll && log.hasUnclassifiedRead)) return scope.refuse('shared-query');

      const tags = [...log.tagsByTable].flatMap(([table, read]) =>
        // A table that the other one wrote as well is its counter or its log.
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

  /** The same for the middlewares of its own request, which can hand a handler their result in ways that cannot be seen. */
  async borrowFromMiddlewares(scope: Scope, own: ReadLog, request: ReadLog, role: MiddlewareRole): Promise<void> {
    if (role === 'limits') return;
    if (request.hasFailedQuery) return scope.refuse('database-error');
    if (request.hasUnclassifiedRead) scope.markIncomplete('unclassified-read');

    // A table that they wrote is their log or their counter, unless they first looked the caller up in it.
    const counts = (table: string): boolean =>
      !request.writtenTables.has(table) || (role === 'identifies' && request.tablesReadFirst.has(table));
    const tags = [...request.tagsByTable].flatMap(([table, read]) => (counts(table) ? lacking(own, table, read) : []));
    await this.#adopt(scope, own, request, tags, []);
  }

  #follow(log: ReadLog): void {
    this.#seenBy.set(log, new Set(this.#open));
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

  /** A loader settles its callers' promises when its query ends, and until then nothing shows that they have asked it. */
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
