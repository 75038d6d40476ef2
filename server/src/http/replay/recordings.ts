/**
 * A recording keeps what Strapi did for a hit, so that the next equal request can skip those steps. It is found by the
 * request's signature, and is valid as long as both its cached response and its caller's authentication are valid.
 */
import type { IncomingHttpHeaders } from 'node:http';

import { LRUCache } from 'lru-cache';

import { type Settings, sharesOf } from '../../config';
import type { GuardedStore } from '../../core/store/guarded-store';
import { sizeOfTags } from '../../core/support/sizes';
import type { Context } from '../../host/koa';
import { headerOf, type Input } from '../../host/request/input';
import type { Routing } from '../../host/strapi/routing';
import type { RouteFacts } from '../cache/admission';
import type { Hit } from '../cache/outcome';
import { isStillValid, isValidAt, joinValidity, type Validity } from '../cache/remembered';
import { type Caller, callerOf } from '../request/authentication';
import type { RouteSteps } from '../route-steps';
import type { SelfCheck } from '../self-check';
import type { HeaderChange } from './header-changes';
import type { Wire } from './wire';

const OVERHEAD_BYTES = 4000;
/** How many recordings one signature may have, for callers that differ in a header which the handler reads. */
const MOST_VARIANTS = 4;

/** For the front lane. */
export interface WirePlayback {
  readonly kind: 'wire';
  readonly wire: Wire;
  readonly counter: { requests: number } | undefined;
}

/** What the router and the authentication have left on a request. */
export interface Routed {
  readonly signature: string;
  readonly routing: Routing;
  readonly route: Context['state']['route'];
  readonly headers: readonly HeaderChange[];
  readonly caller: Caller | undefined;
  readonly steps: RouteSteps;
}

/** For the short chain. Keeps only the key of the cached response, which stays in the store. */
export interface ChainPlayback extends Routed {
  readonly kind: 'chain';
  /** The request's signature after the route's middlewares have run. Absent if the route has none. */
  readonly signatureBehind: string | undefined;
  readonly key: string;
  /** The cached response's fingerprint, to check that the response under `key` still has the inputs below. */
  readonly fingerprint: string;
  /** The handler's inputs that the signature does not cover, and their values. */
  readonly inputs: readonly Input[];
  readonly texts: readonly (string | undefined)[];
}

export interface Recording extends Validity {
  readonly route: RouteFacts;
  /** The request headers that the handler read, and their values. */
  readonly conditions: readonly (readonly [string, IncomingHttpHeaders[string]])[];
  /** When the response was computed. `Infinity` for a response that the self-check skips. */
  readonly computedAt: number;
  readonly bytes: number;
  readonly playback: WirePlayback | ChainPlayback;
}

/** All of a recording but its playback. */
export type Basis = Omit<Recording, 'playback' | 'bytes'>;

export interface RecordingParts {
  readonly settings: Settings;
  readonly store: GuardedStore;
  readonly selfCheck: Pick<SelfCheck, 'schedule'>;
}

/**
 * `undefined` unless the hit is fresh and its authentication is remembered. `readAhead` lists further headers that a
 * later request must match.
 */
export function basisOf(
  ctx: Context,
  { route, answer, detail }: Hit,
  readAhead: readonly string[] = [],
): Basis | undefined {
  const caller = callerOf(ctx);
  const validity = detail === undefined && (caller || !ctx.state.auth) ? joinValidity(answer, caller) : undefined;
  const { inputs, selects, computedAt } = answer.response;
  const names = new Set([...readAhead, ...inputs.flatMap((input) => headerOf(input) ?? [])]);
  return (
    validity && {
      ...validity,
      expiresAt: Math.min(validity.expiresAt, caller?.expiresAt ?? Infinity),
      route,
      conditions: [...names].map((name) => [name, ctx.req.headers[name]]),
      computedAt: selects ? computedAt : Infinity,
    }
  );
}

function fits({ conditions }: Basis, headers: IncomingHttpHeaders): boolean {
  for (const [name, value] of conditions) if (headers[name] !== value) return false;
  return true;
}

export class Recordings {
  readonly #bySignature: LRUCache<string, readonly Recording[]>;

  constructor(private readonly parts: RecordingParts) {
    this.#bySignature = new LRUCache({
      maxSize: Math.max(1, sharesOf(parts.settings).frontLane),
      sizeCalculation: (variants, signature) =>
        variants.reduce((sum, { bytes }) => sum + bytes, 1 + 2 * signature.length),
    });
  }

  /** `playbackBytes` is the memory that the playback retains, on top of `OVERHEAD_BYTES`. */
  add(signature: string, basis: Basis, playback: Recording['playback'], playbackBytes = 0): void {
    const headers = Object.fromEntries(basis.conditions);
    const others = this.#bySignature.get(signature)?.filter((variant) => !fits(variant, headers)) ?? [];
    const bytes = OVERHEAD_BYTES + playbackBytes + sizeOfTags(basis.tags);
    this.#bySignature.set(signature, [{ ...basis, playback, bytes }, ...others].slice(0, MOST_VARIANTS));
  }

  /**
   * Finds a valid recording. Returns a promise only if the store must be asked, since promises are a large share of a
   * hit's cost.
   */
  find(
    signature: string,
    headers: IncomingHttpHeaders,
    now: number,
  ): Recording | Promise<Recording | undefined> | undefined {
    const { store, selfCheck } = this.parts;
    const found = this.#bySignature.get(signature)?.find((variant) => fits(variant, headers));
    if (!found) return undefined;
    if (selfCheck.schedule.takesTurn(found.route.counts, found.computedAt, now)) return this.drop(signature, found);
    if (isValidAt(store.positionNow(), found, now)) return found;
    return isStillValid(store, found).then((isValid) => (isValid ? found : this.drop(signature, found)));
  }

  drop(signature: string, recording: Recording): undefined {
    const others = this.#bySignature.get(signature)?.filter((variant) => variant !== recording);
    this.#bySignature.set(signature, others?.length ? others : undefined);
  }

  clear(): void {
    this.#bySignature.clear();
  }
}
