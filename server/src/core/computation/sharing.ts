/**
 * Detects, by following promises, which requests and computations ("parties") take values from each other. A taker took
 * from a giver if it awaits a promise that the giver made, or if the giver settled one of the taker's promises. V8's
 * promise hooks slow every promise of the process, so they run only while a computation needs them.
 */
import { promiseHooks } from 'node:v8';

import { LIMITS } from '../support/limits';
import { createSlot } from '../support/slot';
import { currentContext } from './context';

const IDLE_CHECK_MS = 250;
/** A link from a taker to a giver is remembered for at least this long. */
export const SHARING_MEMORY_MS = LIMITS.joinMs;

/** The owner of a promise: a request, a computation, or unknown code. Kept small, since its promises keep it alive. */
export class Party {
  /** This party's promises that are still waiting for another party's promise. */
  waits: Set<object> | undefined;
  /** Called with each other party that settles one of this party's promises. */
  onGiven: ((giver: Party) => void) | undefined;

  /** Only a computation's promises are followed from its start. `outer` is the party that this party runs inside. */
  constructor(
    readonly isComputation = false,
    readonly outer?: Party,
  ) {}
}

/** The pool, the driver and the plugin's own queues. They pass connections between requests, but never results. */
const PLUMBING = new Party();
/** Code outside any request, such as a worker that was started at boot. */
const OUTSIDE = new Party();

const owners = createSlot<object, Party>();

export class Sharing {
  /** Taker → its givers, in two generations. The older is dropped every `SHARING_MEMORY_MS`, which bounds memory. */
  #givers = [new Map<Party, Set<Party>>(), new Map<Party, Set<Party>>()] as const;
  #turnedAt = 0;
  readonly #needs = new Set<() => boolean>();
  #stop: (() => void) | undefined;

  constructor(private readonly requestParty: () => Party | undefined) {}

  /** Follows promises from now on, until `isNeeded` is false. */
  follow(isNeeded: () => boolean): void {
    this.#needs.add(isNeeded);
    if (this.#stop) return;
    this.#turnedAt = performance.now();
    const stopHooks = promiseHooks.createHook({ init: this.#onInit, settled: this.#onSettled }) as () => void;
    const timer = setInterval(this.#tidy, IDLE_CHECK_MS).unref();
    this.#stop = () => {
      stopHooks();
      clearInterval(timer);
    };
  }

  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
    this.#needs.clear();
    for (const generation of this.#givers) {
      for (const taker of generation.keys()) taker.waits = undefined;
      generation.clear();
    }
  }

  /** Every party that `taker` took from, directly or through others. */
  giversOf(taker: Party): Set<Party> {
    const found = new Set([taker]);
    for (const party of found)
      for (const generation of this.#givers) for (const giver of generation.get(party) ?? []) found.add(giver);
    found.delete(taker);
    return found;
  }

  readonly #onInit = (promise: object, parent: object | undefined): void => {
    const taker = this.#currentParty();
    owners.set(promise, taker);
    // Koa awaits every request from `OUTSIDE`, but passes no value from one request to another.
    if (!parent || taker === PLUMBING || taker === OUTSIDE) return;

    let giver = owners.get(parent);
    if (!giver) owners.set(parent, (giver = new Party()));
    if (giver === taker || giver === PLUMBING) return;
    this.#noteTaken(taker, giver);
    if (giver.outer !== taker) (taker.waits ??= new Set()).add(promise);
  };

  readonly #onSettled = (promise: object): void => {
    const taker = owners.get(promise);
    if (taker === PLUMBING) return;
    const giver = this.#currentParty();
    if (!taker) return owners.set(promise, giver);

    taker.waits?.delete(promise);
    if (giver === taker) return;
    this.#noteTaken(taker, giver);
    taker.onGiven?.(giver);
  };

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
    this.#givers = [new Map(), this.#givers[0]];
  };
}
