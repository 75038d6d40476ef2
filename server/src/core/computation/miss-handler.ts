import { awaitWith, currentContext } from './context';
import { Flights, type Landing } from './single-flight';
import type { GuardedStore } from '../store/guarded-store';
import { LIMITS } from '../support/limits';
import type { Scope } from './scope';
import type { Fragment, Position } from '../store/store';
import { deferredTag, isDeferrable, ownTag } from '../tags/tags';

const LABEL_LENGTH = 300;

/** What a computation wants stored. `expiresAt` is capped by its scope. */
export interface Product {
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
  readonly compute: () => Promise<Product | undefined>;
}

export type Filled = { readonly joined: Landing } | { readonly joined?: undefined; readonly stored?: Fragment };

/** Handles a miss, for fragments and responses alike: notes the position, computes once, stores. */
export class Filler {
  readonly #flights = new Flights();

  constructor(
    private readonly store: GuardedStore,
    private readonly maxValueSize: number,
  ) {}

  /** Asks for both at once, so that a miss goes straight on to join or to compute. */
  look(key: string): Promise<[fragment: Fragment | undefined, since: Position | undefined]> {
    return Promise.all([this.store.get(key), this.store.position()]);
  }

  async fill(fill: Fill): Promise<Filled> {
    const { key, scope, since: looked, compute, keepIf } = fill;
    const since = looked ?? (await this.store.position());
    if (!since) {
      scope.refuse('store-unavailable');
      await awaitWith({ scope }, compute);
      return {};
    }

    const caller = currentContext().flight;
    const landing = looked && this.#flights.join(key, since, caller);
    if (landing) return { joined: await landing };

    const flight = this.#flights.start(key, since, caller);
    scope.carry([ownTag(key)]);
    try {
      const stored = this.#assemble(await awaitWith({ scope, flight, untracked: false }, compute), fill, since);
      // The caller does not wait for the store. Until that has the fragment, others get it from the flight.
      this.#flights.finish(flight, { fragment: stored }, stored && this.#keep(key, stored, keepIf));
      return { stored };
    } catch (error) {
      this.#flights.finish(flight, scope.refusal ? {} : { failure: { error } });
      throw error;
    }
  }

  async #keep(key: string, fragment: Fragment, keepIf: Fill['keepIf']): Promise<void> {
    if (!keepIf || (await keepIf())) await this.store.set(key, fragment);
  }

  #assemble(product: Product | undefined, { scope, label, isDeferred }: Fill, since: Position): Fragment | undefined {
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
