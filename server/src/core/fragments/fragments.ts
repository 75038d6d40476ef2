import type { BypassReason } from '../../contracts';
import { awaitWith, currentContext, trackingScope } from '../computation/context';
import type { Computed, Fill, MissHandler } from '../computation/miss-handler';
import { Scope } from '../computation/scope';
import type { Statistics } from '../statistics';
import { storeKey } from '../store/keys';
import type { Fragment } from '../store/store';
import { InputError, messageOf, quote } from '../support/errors';
import { LIMITS } from '../support/limits';
import type { Logger } from '../support/logger';
import { decode, encode } from './codec';
import { type FragmentOptions, type FragmentRequest, parseFragmentOptions } from './options';

export interface CurrentRequest {
  readonly path: string;
  readonly url: string;
  readonly locale: unknown;
  readonly isPreview: boolean;
}

/** What the app around the cache knows about the current call. */
export interface Host {
  /** False with the `none` store, and until the app has started far enough. */
  caches(): boolean;
  /** In observe mode, no cached value is used. */
  observes?(): boolean;
  request(): CurrentRequest | undefined;
  inTransaction(): boolean;
  /** Whether database reads and writes are being seen. */
  watchesDatabase(): boolean;
}

interface Parts {
  readonly missHandler: MissHandler;
  readonly host: Host;
  readonly log: Logger;
  readonly statistics: Statistics;
  readonly defaultLifetime: number;
  /** Fragments of another release have other keys. */
  readonly release: string;
}

type Compute<T> = () => T | PromiseLike<T>;

export class Fragments {
  readonly #warned = new Set<string>();

  constructor(private readonly parts: Parts) {}

  /** `keepIf` is asked after a miss, and the value is stored once it answers true. */
  fragment<T>(options: FragmentOptions, compute: Compute<T>, keepIf?: Fill['keepIf']): Promise<T> {
    const value = this.#fragment(options, compute, keepIf);
    trackingScope()?.waitFor(value);
    return value;
  }

  async #fragment<T>(options: FragmentOptions, compute: Compute<T>, keepIf: Fill['keepIf']): Promise<T> {
    const request = parseFragmentOptions(options);
    if (typeof compute !== 'function') throw new InputError('A fragment needs a function that computes its value.');

    const { host, release, missHandler, statistics } = this.parts;
    const current = host.request();
    const place = request.scope === 'global' ? undefined : current?.[request.scope];
    const fullKey =
      JSON.stringify([release, request.scope, place, current?.locale, Boolean(request.withElements)]) + request.key;
    const key = storeKey('fragment', fullKey);
    statistics.noteFlags(request.flags);

    const reason = fullKey.length > LIMITS.keyLength ? 'unusable-key' : this.#reasonToBypass(request, key, current);
    if (reason) {
      statistics.count('fragments', reason);
      return this.#bypass(request, compute);
    }

    const [found, since] = await missHandler.lookUp(key);
    const hit = this.#open<T>(found);
    const label = typeof options.key === 'string' ? options.key : request.key;
    return hit
      ? hit.value
      : this.#miss({ key, label: place ? `${label} on ${place}` : label, since, keepIf }, request, compute);
  }

  #reasonToBypass(
    { enabled, scope, withElements }: FragmentRequest,
    key: string,
    current?: CurrentRequest,
  ): BypassReason | undefined {
    const { host } = this.parts;
    const { flight, batch, transaction } = currentContext();

    if (!enabled) return 'condition';
    if (!host.caches()) return 'no-store';
    if (host.observes?.()) return 'observing';
    if (current?.isPreview) return 'draft';
    if (scope !== 'global' && !current) return 'no-request';
    // The caller must see its own writes, which have not invalidated anything yet.
    if (transaction?.open || batch?.hasWrites || host.inTransaction()) return 'transaction';
    if (withElements && !host.watchesDatabase()) return 'database-unwatched';
    return flight && (flight.depth >= LIMITS.nesting || flight.isInside(key)) ? 'nesting' : undefined;
  }

  /** Computes without caching. The value ends up in any enclosing fragment, which therefore inherits its rules. */
  async #bypass<T>(
    { flags, lifetime = Infinity, until = Infinity, withElements }: FragmentRequest,
    compute: Compute<T>,
  ) {
    const outer = currentContext().scope;
    if (outer) {
      outer.flag(flags);
      outer.expireBy(Math.min(Date.now() + lifetime, until));
      if (withElements) outer.withElements = true;
      if (withElements && !this.parts.host.watchesDatabase()) outer.refuse('database-unwatched');
    }
    return withElements ? awaitWith({ untracked: false }, compute) : await compute();
  }

  async #miss<T>(fill: Omit<Fill, 'scope' | 'compute'>, request: FragmentRequest, compute: Compute<T>): Promise<T> {
    const outer = currentContext().scope;
    const scope = new Scope({ withElements: request.withElements ?? false, outer: trackingScope() });
    scope.flag(request.flags);
    scope.expireBy(request.until ?? Date.now() + (request.lifetime ?? this.parts.defaultLifetime));

    let value!: T;
    const computeAndPack = async (): Promise<Computed | undefined> => {
      value = await compute();
      return this.#pack(value, request, scope);
    };
    const filled = await this.parts.missHandler
      .fill({ ...fill, scope, compute: computeAndPack })
      .catch((error: unknown) => {
        outer?.refuse('error');
        throw error;
      });

    const { joined } = filled;
    if (!filled.joined && filled.stored) this.parts.missHandler.noteUse(filled.stored);
    if (!joined) {
      this.parts.statistics.count('fragments', scope.refusal ?? 'miss');
      if (outer) scope.bubbleTo(outer);
      return value;
    }
    if (joined.failure) {
      outer?.refuse('error');
      throw joined.failure.error;
    }
    const shared = this.#open<T>(joined.fragment);
    return shared ? shared.value : this.#miss({ ...fill, since: undefined }, request, compute);
  }

  #pack(value: unknown, { key }: FragmentRequest, scope: Scope): Computed | undefined {
    try {
      return { body: encode(value), expiresAt: Infinity };
    } catch (error) {
      scope.refuse('not-plain-data');
      const cause = messageOf(error);
      if (this.#warned.size < 100 && !this.#warned.has(cause)) {
        this.#warned.add(cause);
        this.parts.log.warn(`The fragment ${quote(key)} is not cached: ${quote(cause)}.`);
      }
      return undefined;
    }
  }

  /** Decodes a copy, and gives its tags and expiry to the enclosing scope. A body that does not decode is a miss. */
  #open<T>(fragment: Fragment | undefined): { value: T } | undefined {
    if (!fragment) return undefined;
    try {
      // The caller is trusted to use one type for one key, since nothing can check that at run time.
      const value = decode(fragment.body) as T;
      currentContext().scope?.carry(fragment.tags, fragment.expiresAt);
      this.parts.missHandler.noteUse(fragment);
      this.parts.statistics.count('fragments', 'hit');
      return { value };
    } catch {
      return undefined;
    }
  }
}
