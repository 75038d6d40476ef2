import type { GuardedStore } from '../store/guarded-store';
import type { Fragment, Position } from '../store/store';
import { LIMITS } from '../support/limits';
import { deferredTag, isDeferrable, ownTag } from '../tags/tags';
import { awaitWith, currentContext } from './context';
import type { Scope } from './scope';
import { type FlightResult, SingleFlight } from './single-flight';

const LABEL_LENGTH = 300;

/** What a computation wants stored. `expiresAt` is capped by its scope. */
export interface Computed {
  readonly body: Buffer;
  readonly expiresAt: number;
}

export interface Fill {
  readonly key: string;
  /** What people would call it: its key, or its URL. */
  readonly label: string;
  readonly scope: Scope;
  /** In deferred mode, so that edits do not end it. */
  readonly isDeferred?: boolean;
  /** Storing waits for this, and happens only if it is true. */
  readonly keepIf?: () => Promise<boolean>;
  /** From `look`. With it the caller may join a running computation; without, it computes for itself. */
  readonly since?: Position;
  /** Returns nothing only after giving the scope a refusal. */
  readonly compute: () => Promise<Computed | undefined>;
}

export type Filled = { readonly joined: FlightResult } | { readonly joined?: undefined; readonly stored?: Fragment };

/** Handles a miss, for fragments and responses alike: notes the position, computes once, stores. */
export class MissHandler {
  readonly #singleFlight = new SingleFlight();

  constructor(
    private readonly store: GuardedStore,
    private readonly maxValueSize: number,
  ) {}

  /** Asks for both at once, so that a miss goes straight on to join or to compute. */
  lookUp(key: string): Promise<[fragment: Fragment | undefined, since: Position | undefined]> {
    return Promise.all([this.store.get(key), this.store.position()]);
  }

  async fill(fill: Fill): Promise<Filled> {
    const { key, scope, since: lookedUpAt, compute, keepIf } = fill;
    const since = lookedUpAt ?? (await this.store.position());
    if (!since) {
      scope.refuse('store-unavailable');
      await awaitWith({ scope }, compute);
      return {};
    }

    const caller = currentContext().flight;
    const result = lookedUpAt && this.#singleFlight.join(key, since, caller);
    if (result) return { joined: await result };

    const flight = this.#singleFlight.start(key, since, caller);
    scope.carry([ownTag(key)]);
    try {
      const stored = this.#assemble(await awaitWith({ scope, flight, untracked: false }, compute), fill, since);
      // The caller does not wait for the store. Until that has the fragment, others get it from the flight.
      this.#singleFlight.finish(flight, { fragment: stored }, stored && this.#keep(key, stored, keepIf));
      return { stored };
    } catch (error) {
      this.#singleFlight.finish(flight, scope.refusal ? {} : { failure: { error } });
      throw error;
    }
  }

  async #keep(key: string, fragment: Fragment, keepIf: Fill['keepIf']): Promise<void> {
    if (!keepIf || (await keepIf())) await this.store.set(key, fragment);
  }

  #assemble(product: Computed | undefined, { scope, label, isDeferred }: Fill, since: Position): Fragment | undefined {
    if (!product) return undefined;

    const tags = scope.tags().map((tag) => (isDeferred && isDeferrable(tag) ? deferredTag(tag) : tag));
    const expiresAt = Math.min(product.expiresAt, scope.expiresAt);
    if (product.body.length > this.maxValueSize) scope.refuse('too-large');
    if (tags.length > LIMITS.tagsPerFragment) scope.refuse('too-many-flags');
    if (expiresAt <= Date.now()) scope.refuse('already-expired');
    // A copy, since a slice would keep the whole of a long text alive.
    const about = { label: Buffer.from(label.slice(0, LABEL_LENGTH)).toString(), storedAt: Date.now() };
    return scope.refusal ? undefined : { body: product.body, tags, since, expiresAt, about };
  }
}
