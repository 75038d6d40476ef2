/**
 * Detects, by following promises, which requests and computations ("parties") take values from each other. A taker took
 * from a giver if it awaits a promise that the giver made, or if the giver settled one of the taker's promises. V8's
 * promise hooks slow every promise of the process, so they run only while a computation needs them.
 */
import { promiseHooks } from 'node:v8';

import { LIMITS } from '../support/limits';
import { createSlot } from '../support/slot';
import { currentContext } from './context';
import type { ReadLog } from './read-log';

const IDLE_CHECK_MS = 250;
/** A link from a taker to a giver is remembered for at least this long. */
export const SHARING_MEMORY_MS = LIMITS.joinMs;

/** The owner of a promise. Its promises keep it alive, and with it its log. */
export class Party {
  /** Absent until the party has read from the database. */
  log: ReadLog | undefined;
  /** This party's promises that are still waiting for another party's promise. */
  waits: Set<object> | undefined;
  /** Called with each other party that settles one of this party's promises. */
  onGiven: ((giver: Party) => void) | undefined;
  /** A giver that had finished before this time has left a value in a variable, or a socket, and is not sharing work. */
  readonly since: number;

  /**
   * Only a `computation` is followed from its start. A `placeholder` owns a promise whose maker is unknown or has
   * finished: if that promise is still pending, whoever settles it is the giver. `outer` is the party that this one runs in.
   */
  constructor(
    readonly kind: 'computation' | 'placeholder' | 'other',
    readonly outer?: Party,
  ) {
    this.since = performance.now() - (kind === 'placeholder' ? SHARING_MEMORY_MS : 0);
  }
}

/** The pool, the driver and the plugin's own queues. They pass connections between requests, but never results. */
const PLUMBING = new Party('other');
/** Code outside any request, such as a worker that was started at boot. */
const OUTSIDE = new Party('other');

const owners = createSlot<object, Party>();

const hasFinishedBefore = (giver: Party, taker: Party): boolean => giver.log?.wasActiveSince(taker.since) === false;

type Links = WeakMap<Party, Set<Party>>;

export class Sharing {
  /** Taker → its givers, in two generations. The older is dropped every `SHARING_MEMORY_MS`, which bounds memory. */
  #givers: readonly [Links, Links] = [new WeakMap(), new WeakMap()];
  #turnedAt = 0;
  readonly #needs = new Set<() => boolean>();
  #stop: (() => void) | undefined;

  /** Called as following starts. Its result is called as following stops. */
  onFollow: (() => () => void) | undefined;

  constructor(private readonly requestParty: () => Party | undefined) {}

  /** Follows promises from now on, until `isNeeded` is false. */
  follow(isNeeded: () => boolean): void {
    this.#needs.add(isNeeded);
    if (this.#stop) return;
    this.#turnedAt = performance.now();
    const stopHooks = promiseHooks.createHook({ init: this.#onInit, settled: this.#onSettled }) as () => void;
    const timer = setInterval(this.#tidy, IDLE_CHECK_MS).unref();
    const onStop = this.onFollow?.();
    this.#stop = () => {
      onStop?.();
      stopHooks();
      clearInterval(timer);
    };
  }

  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
    this.#needs.clear();
    this.#givers = [new WeakMap(), new WeakMap()];
  }

  /** Call before code switches to another async context. Call the result in that context: it takes from this one. */
  handOver(): () => void {
    const giver = this.#currentParty();
    return () => {
      const taker = this.#currentParty();
      if (taker !== OUTSIDE && taker !== PLUMBING && giver !== PLUMBING) this.#noteGiven(taker, giver);
    };
  }

  /** Every party that `taker` took from, directly or through others. */
  giversOf(taker: Party): Set<Party> {
    const found = new Set([taker]);
    for (const party of found) {
      const givers = this.#givers.flatMap((generation) => [...(generation.get(party) ?? [])]);
      // `OUTSIDE` takes from requests for as long as the process lives, so only those that overlapped the taker count.
      for (const giver of givers) if (party !== OUTSIDE || !hasFinishedBefore(giver, taker)) found.add(giver);
    }
    found.delete(taker);
    return found;
  }

  readonly #onInit = (promise: object, parent: object | undefined): void => {
    const taker = this.#currentParty();
    owners.set(promise, taker);
    // Koa awaits every request from `OUTSIDE`, but passes no value from one request to another.
    if (!parent || taker === PLUMBING || taker === OUTSIDE) return;

    let giver = owners.get(parent);
    if (giver === taker || giver === PLUMBING) return;
    if (!giver || giver === OUTSIDE || hasFinishedBefore(giver, taker))
      owners.set(parent, (giver = new Party('placeholder')));
    this.#noteTaken(taker, giver);
    if (giver.outer !== taker) (taker.waits ??= new Set()).add(promise);
  };

  readonly #onSettled = (promise: object): void => {
    const taker = owners.get(promise);
    if (taker === PLUMBING) return;
    const giver = this.#currentParty();
    if (!taker) return owners.set(promise, giver);

    taker.waits?.delete(promise);
    this.#noteGiven(taker, giver);
  };

  #noteGiven(taker: Party, giver: Party): void {
    if (giver === taker || hasFinishedBefore(giver, taker)) return;
    this.#noteTaken(taker, giver);
    taker.onGiven?.(giver);
  }

  #currentParty(): Party {
    const { isPlumbing, scope } = currentContext();
    return isPlumbing ? PLUMBING : (scope?.readLog?.party ?? this.requestParty() ?? OUTSIDE);
  }

  #noteTaken(taker: Party, giver: Party): void {
    const [recent] = this.#givers;
    recent.set(taker, (recent.get(taker) ?? new Set<Party>()).add(giver));
  }

  readonly #tidy = (): void => {
    if (![...this.#needs].some((isNeeded) => isNeeded())) return this.stop();
    if (performance.now() - this.#turnedAt < SHARING_MEMORY_MS) return;
    this.#turnedAt = performance.now();
    this.#givers = [new WeakMap(), this.#givers[0]];
  };
}
