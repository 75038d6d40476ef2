/**
 * The short chain serves hits inside Koa, behind the global middlewares and just ahead of Strapi's router. Equal
 * requests are routed and authenticated alike, so a recording keeps what those steps left on the context. The next
 * equal request gets that state back, runs the route's middlewares, and goes straight to the cached response. If it is
 * no hit after all, it goes on to the router. A route with a policy, a middleware given by `resolve`, or one from
 * `router.use` is never replayed.
 */
import { serializePlain } from '../../core/fragments/keys';
import type { GuardedStore } from '../../core/store/guarded-store';
import { LIMITS } from '../../core/support/limits';
import { createSlot } from '../../core/support/slot';
import type { Context, Next } from '../../host/koa';
import { isInUrl } from '../../host/request/input';
import { parsedQueryOf } from '../../host/request/koa-state';
import { applyRouting, forgetRouting, isUnrouted, routingOf } from '../../host/strapi/routing';
import { applyHit } from '../cache/hit';
import type { Hit } from '../cache/outcome';
import { answerIn } from '../cache/stored-response';
import { APOLLO_HEADERS } from '../graphql/apollo-plugin';
import { callerOf, signIn } from '../request/authentication';
import { callerKey } from '../request/caller';
import { hasPreviewHeader } from '../request/current-request';
import { comparableText } from '../request/describe';
import { textsOf } from '../request/values';
import type { Watch } from '../request/watch';
import type { RouteSteps } from '../route-steps';
import { applyHeaderChanges, type HeaderChange, noteHeaderChanges } from './header-changes';
import { peekJson, takeJson } from './json-body';
import { basisOf, type ChainPlayback, type Recording, type Recordings, type Routed } from './recordings';
import { runWithoutRouter } from './rejoin';

interface Parts {
  readonly store: GuardedStore;
  readonly recordings: Recordings;
  readonly graphqlEndpoint: string | undefined;
}

/** A request that has gone on to the router for lack of a recording. */
interface Unrecorded {
  readonly signature: string;
  readonly url: string | undefined;
  /** Whether the router reached the route synchronously, which `runWithoutRouter` relies on. */
  readonly isRoutedAtOnce: boolean;
  readonly headerChanges: () => HeaderChange[];
}

const unrecorded = createSlot<Context, Unrecorded | undefined>();

/**
 * Everything that routing, authentication and the cache key can depend on, as text. `undefined` if the request cannot
 * be replayed.
 */
function signatureOf(ctx: Context, { reads, refusal }: Watch, body: string | undefined): string | undefined {
  const { method, url, headers } = ctx.req;
  if (refusal || hasPreviewHeader(headers)) return undefined;
  let text = `\n${method} ${url}\n${ctx.originalUrl}\n${reads?.text}\n${JSON.stringify(headers.authorization)}`;
  try {
    const query = parsedQueryOf(ctx);
    if (query) text += serializePlain(query);
  } catch {
    return undefined;
  }
  if (body === undefined) return text.length > LIMITS.keyLength ? undefined : text;
  // GraphQL's route has a CORS middleware of its own.
  const more = [headers.origin, ctx.res.getHeader('vary'), ...APOLLO_HEADERS.map((name) => headers[name])];
  return `${text}\n${JSON.stringify(more)}\n${body}`;
}

/** The signature after a route's middlewares have run, which can also change the route's parameters and the caller. */
export function signatureBehind(ctx: Context, watch: Watch): string | undefined {
  const [ahead, caller, params] = [
    signatureOf(ctx, watch, undefined),
    callerKey(ctx.state.auth),
    comparableText(ctx.params),
  ];
  return ahead && params && caller !== undefined ? `${ahead}\n${caller}\n${params}` : undefined;
}

export class ShortChain {
  constructor(private readonly parts: Parts) {}

  /** `router` is Strapi's. */
  handle(ctx: Context, watch: Watch, router: Next): unknown {
    const isUntouched = isUnrouted(ctx) && !('auth' in ctx.state) && !Object.hasOwn(ctx.res, 'setHeader');
    const body = isUntouched ? this.#bodyOf(ctx) : null;
    const signature = body === null ? undefined : signatureOf(ctx, watch, body);
    if (body === null || signature === undefined) return router();

    const play = (found: Recording | undefined): unknown => {
      if (found?.playback.kind !== 'chain') return this.#route(ctx, router, signature, body !== undefined);
      const { playback } = found;
      const answer = (): boolean => this.#answer(ctx, watch, found, playback);
      this.#restore(ctx, playback);
      if (playback.steps.middlewares) return runWithoutRouter(ctx, router, playback.steps, answer);

      if (body) takeJson(ctx, body);
      playback.steps.enter(ctx);
      if (answer()) return undefined;
      // The router and the authentication overwrite the state that `#restore` has set.
      forgetRouting(ctx);
      return router();
    };
    const found = this.parts.recordings.find(signature, ctx.req.headers, Date.now());
    return found instanceof Promise ? found.then(play) : play(found);
  }

  /** Call as the request enters its route. Returns `undefined` if the request cannot be recorded. */
  noteRouted(ctx: Context, steps: RouteSteps): Routed | undefined {
    const request = unrecorded.get(ctx);
    if (!request) return undefined;
    unrecorded.set(ctx, undefined);
    const headers = request.headerChanges();
    if (ctx.req.url !== request.url || (steps.middlewares && !request.isRoutedAtOnce)) return undefined;
    const { signature } = request;
    return { signature, routing: routingOf(ctx), route: { ...ctx.state.route }, headers, caller: callerOf(ctx), steps };
  }

  /** `behind` is the request's signature behind the route's middlewares. */
  record(ctx: Context, routed: Routed, behind: string | undefined, hit: Hit): void {
    const basis = hit.route.isReplayable && (behind !== undefined || !routed.steps.middlewares) && basisOf(ctx, hit);
    if (!basis || !hit.texts) return;
    const { inputs, fingerprint } = hit.answer.response;
    const isCompared = (_: unknown, at: number): boolean => !inputs[at] || !isInUrl(inputs[at]);
    const compared = { inputs: inputs.filter(isCompared), texts: hit.texts.filter(isCompared) };
    const playback = {
      ...routed,
      ...compared,
      kind: 'chain',
      signatureBehind: behind,
      key: hit.key,
      fingerprint,
    } as const;
    this.parts.recordings.add(routed.signature, basis, playback, 2 * (behind + compared.texts.join()).length);
  }

  /**
   * The body of a GraphQL request, which is empty for a GET. `undefined` for REST, and `null` for what is not replayed.
   */
  #bodyOf(ctx: Context): string | undefined | null {
    const { method, url = '' } = ctx.req;
    const { graphqlEndpoint } = this.parts;
    if (graphqlEndpoint === undefined || !url.startsWith(graphqlEndpoint))
      return method === 'GET' || method === 'HEAD' ? undefined : null;
    if (method === 'POST') return peekJson(ctx) ?? null;
    return method === 'GET' && 'body' in ctx.request ? '' : null;
  }

  #route(ctx: Context, router: Next, signature: string, isGraphql: boolean): Promise<unknown> {
    const { url } = ctx.req;
    const headerChanges = isGraphql ? noteHeaderChanges(ctx.res) : () => [];
    const routing = router();
    unrecorded.set(ctx, { signature, url, isRoutedAtOnce: ctx.state.route !== undefined, headerChanges });
    return isGraphql ? routing.finally(headerChanges) : routing;
  }

  /** Leaves the request as the router and the authentication would. */
  #restore(ctx: Context, { routing, route, headers, caller }: Routed): void {
    applyRouting(ctx, routing);
    ctx.state.route = { ...route };
    applyHeaderChanges(ctx.res, headers);
    if (caller) signIn(ctx, caller, { isVerified: true });
  }

  /** Returns false, and leaves the response alone, unless the request is a hit. */
  #answer(ctx: Context, watch: Watch, recording: Recording, playback: ChainPlayback): boolean {
    const { store, recordings } = this.parts;
    const { key, inputs, texts, steps } = playback;
    watch.close();
    // The recording was validated after this request began, so the response needs no second check for invalidations.
    const answer = answerIn(store.getNow(key, true));
    const isHit =
      answer?.response.fingerprint === playback.fingerprint &&
      Date.now() < (answer.response.freshUntil ?? Infinity) &&
      (!steps.middlewares || signatureBehind(ctx, watch) === playback.signatureBehind) &&
      textsOf(ctx, inputs).every((text, at) => text === texts[at]);
    if (isHit) applyHit(ctx, { route: recording.route, key, answer });
    else recordings.drop(playback.signature, recording);
    return isHit;
  }
}
