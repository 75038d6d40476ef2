import { AsyncLocalStorage } from 'node:async_hooks';

import type { BypassReason } from '../../contracts';
import type { Invalidator } from '../invalidation/invalidator';
import type { GuardedStore } from '../store/guarded-store';
import type { Fragment, Position } from '../store/store';
import { LIMITS } from '../support/limits';
import type { Logger } from '../support/logger';
import { deferredTag, isDeferrable, ownTag } from '../tags/tags';
import { awaitWith, currentContext } from './context';
import { LateWork } from './late-work';
import type { Loans, MiddlewareRole, Overlaps } from './overlaps';
import type { ReadLog } from './read-log';
import type { Scope } from './scope';
import { type Flight, type FlightResult, SingleFlight } from './single-flight';

const LABEL_LENGTH = 300;

/** What a computation wants stored. `expiresAt` is capped by its scope. */
export interface Computed {
  readonly body: Buffer;
  readonly expiresAt: number;
  /** A reason not to store the result even though its dependencies are complete. */
  readonly refusal?: BypassReason;
}

/** One miss: what to compute, and how to store it. */
export interface Fill {
  readonly key: string;
  /** The name in logs and the admin panel: a fragment's key, or a response's URL. */
  readonly label: string;
  readonly response?: {
    readonly route: string;
    /** Whether Strapi's own code alone computes the response. */
    readonly isStock: boolean;
    /** Called after the response has been computed. */
    readonly middlewareRole: () => MiddlewareRole;
  };
  readonly scope: Scope;
  /** In deferred mode the tags are stored in their deferred form, so that edits do not invalidate the response. */
  readonly isDeferred?: boolean;
  /** Storing waits for this, and happens only if it is true. */
  readonly keepIf?: () => Promise<boolean>;
  /** The position from `lookUp`. Without it, the caller does not join a running computation. */
  readonly since?: Position;
  /** False prevents joining a running computation even with `since`. */
  readonly mayJoin?: boolean;
  /** Returns `undefined` only after it has refused the scope. */
  readonly compute: () => Promise<Computed | undefined>;
}

/** `unstored` is a result whose tags are complete, and that is not stored because it is too large or a 404. */
type Made = { readonly stored?: Fragment; readonly unstored?: Fragment };

export type Filled = { readonly joined: FlightResult } | ({ readonly joined?: undefined } & Made);

/** The HTTP request that the current code runs for, if there is one. */
export interface Requests {
  readLog(): ReadLog | undefined;
  hasHungUp(): boolean;
}

interface Parts {
  readonly store: GuardedStore;
  readonly invalidator: Pick<Invalidator, 'invalidate'>;
  readonly overlaps: Overlaps;
  readonly requests: Requests;
  readonly log: Logger;
  readonly maxValueSize: number;
}

/** Handles a miss, for fragments and responses alike: notes the position, computes once, stores. */
export class MissHandler {
  readonly #singleFlight = new SingleFlight();
  readonly #detached = AsyncLocalStorage.snapshot();
  readonly #lateWork: LateWork;

  constructor(private readonly parts: Parts) {
    this.#lateWork = new LateWork(parts.log);
  }

  /** Asks for both at once, so that a miss goes straight on to join or to compute. */
  lookUp(key: string): Promise<[fragment: Fragment | undefined, since: Position | undefined]> {
    return Promise.all([this.parts.store.get(key), this.parts.store.position()]);
  }

  /** Records that the current request or computation used a fragment, since it may pass the value to other requests. */
  noteUse(fragment: Fragment): void {
    if (!currentContext().untracked) this.#currentLog()?.addFragment(fragment);
  }

  async fill(fill: Fill): Promise<Filled> {
    const { key, scope, compute, keepIf } = fill;
    const since = fill.since ?? (await this.parts.store.position());
    if (!since) {
      scope.refuse('store-unavailable');
      await awaitWith({ scope }, compute);
      return {};
    }

    const caller = currentContext().flight;
    const running = fill.since && fill.mayJoin !== false && this.#singleFlight.join(key, since, caller);
    if (running) return { joined: await running };

    const flight = this.#singleFlight.start(key, since, caller);
    try {
      const made = await this.#compute(fill, flight);
      const stored = scope.refusal ? undefined : made;
      // The caller does not wait for the store. Until the fragment is stored, other callers get it by joining the
      // flight.
      this.#singleFlight.finish(flight, { fragment: stored }, stored && this.#keep(key, stored, keepIf));
      return stored ? { stored } : { unstored: made };
    } catch (error) {
      this.#singleFlight.finish(flight, scope.refusal ? {} : { failure: { error } });
      throw error;
    }
  }

  /** Returns the fragment if its dependencies are complete. It may be stored only if the scope has no refusal. */
  async #compute(fill: Fill, flight: Flight): Promise<Fragment | undefined> {
    const { overlaps, requests } = this.parts;
    const { key, label, response, scope } = fill;
    const origin = { key, label, route: response?.route };
    const parent = this.#currentLog();
    const readLog = overlaps.open({ kind: response?.isStock ? 'stock' : 'custom', since: flight.since, parent });
    const expected = this.#lateWork.expectedOf(origin);
    scope.readLog = readLog;
    scope.carry([ownTag(key)]);

    let computed: Computed | undefined;
    let fragment: Fragment | undefined = undefined;
    let loans: Loans | undefined;
    try {
      computed = await awaitWith({ scope, flight, untracked: false, isPlumbing: false }, fill.compute);
    } finally {
      loans = overlaps.close(readLog, () => scope.noteLateLoan());
      // A handler may stop early when the client disconnects, and return a partial result.
      if (requests.hasHungUp()) scope.refuse('cut-short');
      // Ignore late work after a result that is refused anyway: it says nothing about the runs that would be stored.
      const isCandidate = scope.refusal === undefined || scope.refusal === 'writes';
      scope.finish(
        isCandidate ? this.#lateWork.follow(origin, () => fragment && this.#invalidate(key)) : () => undefined,
      );
      if (expected) scope.refuse(expected);
    }
    if (!computed) return undefined;

    await scope.conditions;
    if (scope.withElements) await overlaps.borrow(scope, readLog, loans);
    if (scope.withElements && response && parent)
      await overlaps.borrowFromMiddlewares(scope, readLog, parent, response.middlewareRole());
    // Borrowed dependencies may have been read before this computation began.
    const readFrom = [parent, ...(loans?.lenders ?? []).map(({ log }) => log)].reduce(
      (at, log) => Math.min(at, log?.openedAt ?? at),
      scope.startedAt,
    );
    if (!scope.refusal && !(await this.parts.store.seesWritesTo(scope.tags(), readFrom))) scope.refuse('new-table');
    scope.expireBy(await this.parts.store.replicaExpiry(scope.startedAt, () => scope.tags()));
    fragment = this.#assemble(computed, fill, flight.since);
    return fragment;
  }

  #currentLog(): ReadLog | undefined {
    return currentContext().scope?.readLog ?? this.parts.requests.readLog();
  }

  async #keep(key: string, fragment: Fragment, keepIf: Fill['keepIf']): Promise<void> {
    if (!keepIf || (await keepIf())) await this.parts.store.set(key, fragment);
  }

  /** Runs outside the caller's `cache.batch`. If the store fails, `GuardedStore` resends the invalidation later. */
  #invalidate(key: string): void {
    this.#detached(() => this.parts.invalidator.invalidate({ flags: [], tags: [ownTag(key)] })).catch(() => undefined);
  }

  #assemble(computed: Computed, { scope, label, isDeferred }: Fill, since: Position): Fragment | undefined {
    const tags = scope.tags().map((tag) => (isDeferred && isDeferrable(tag) ? deferredTag(tag) : tag));
    const expiresAt = Math.min(computed.expiresAt, scope.expiresAt);
    if (tags.length > LIMITS.tagsPerFragment) scope.refuse('too-many-flags');
    if (expiresAt <= Date.now()) scope.refuse('already-expired');
    if (scope.refusal) return undefined;

    if (computed.refusal) scope.refuse(computed.refusal);
    if (computed.body.length > this.parts.maxValueSize) scope.refuse('too-large');
    // A copy, since a slice would keep the whole of a long text alive.
    const about = { label: Buffer.from(label.slice(0, LABEL_LENGTH)).toString(), storedAt: Date.now() };
    return { body: computed.body, tags, since, expiresAt, about };
  }
}
