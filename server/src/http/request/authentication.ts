/**
 * Remembers the authentication of the public role, API tokens and cached users, and the routes that each caller has
 * been let into. The database reads behind an authentication are tracked like a fragment's, so a write to a token or a
 * permission invalidates it at once.
 */
import { LRUCache } from 'lru-cache';

import { awaitWith } from '../../core/computation/context';
import { Scope } from '../../core/computation/scope';
import type { GuardedStore } from '../../core/store/guarded-store';
import { isRecord } from '../../core/support/guards';
import { createSlot } from '../../core/support/slot';
import type { Auth, Context, Next } from '../../host/koa';
import { headerOf, type Input } from '../../host/request/input';
import type { AuthMethods } from '../../host/strapi/auth';
import { isStillValid, isValidAt, type Validity } from '../cache/remembered';
import { callerKindOf, copyAuth } from './caller';
import { nextTokenChange } from './credentials';
import { HandlerInputs } from './handler-inputs';

/** Short, so that a token's "last used" stays current, and a change by another program counts soon. */
const LIFETIME_MS = 60_000;
const REMEMBERED_CALLERS = 1000;

const isUsualInput = (input: Input): boolean =>
  headerOf(input) === 'authorization' ||
  input.kind === 'additions' ||
  (input.kind === 'async-store' && !input.isEntered);

const stateInputs = (...names: string[]): Input[] => names.map((name) => ({ kind: 'state', name }));

/** What Strapi's strategies leave on `ctx.state`, besides `auth`. */
const LEFT_BY_STRATEGY = {
  anonymous: stateInputs('isAuthenticated'),
  token: stateInputs('isAuthenticated'),
  user: stateInputs('isAuthenticated', 'user', 'session'),
};

/** The tags and expiry that a caller's authentication depends on. */
export interface Access extends Validity {
  readonly tokenExpiresAt: number;
}

/** An authentication that is remembered. */
export interface Caller extends Access {
  readonly auth: Auth;
  /** The expiry without the `LIFETIME_MS` cap. It applies while the database is down. */
  readonly hardExpiresAt: number;
  /** The `auth` configs of the routes that Strapi has let this caller into. */
  readonly allowed: WeakSet<object>;
  /** Only for a user. `session` is what the strategy left as `ctx.state.session`. */
  readonly user?: { readonly session: unknown };
}

const accesses = createSlot<Context, Access | Caller>();

/**
 * `undefined` if the request has not been authenticated, or if the reads of its authentication could not be tracked.
 */
export const accessOf = (ctx: Context): Access | undefined => accesses.get(ctx);

export function callerOf(ctx: Context): Caller | undefined {
  const access = accesses.get(ctx);
  return access && 'auth' in access ? access : undefined;
}

/**
 * Each copy of a remembered `auth` → its caller, until Strapi first verifies the copy. After that, app code may change
 * it.
 */
const unverified = createSlot<object, Caller | undefined>();

/**
 * A placeholder `auth` for a request that the short chain has already let in. A late router run skips authentication.
 */
export const LET_IN: Auth = { strategy: {} };

/** Leaves on the request what authenticating would, as copies that the request may change. */
export function signIn(ctx: Context, caller: Caller, { isVerified = false } = {}): void {
  const { state } = ctx;
  const auth = copyAuth(caller.auth);
  if (caller.user) state.user = auth.credentials;
  if (caller.user?.session) state.session = structuredClone(caller.user.session);
  state.isAuthenticated = true;
  state.auth = auth;
  // On GraphQL's route, resolvers are the first to verify.
  if (state.route?.config && !isVerified) unverified.set(auth, caller);
  accesses.set(ctx, caller);
}

interface Parts {
  readonly store: GuardedStore;
  /** Whether this request's authentication may be remembered. */
  readonly applies: (ctx: Context) => boolean;
  /** Whether a signed-in user's authentication may be remembered too. */
  readonly appliesToUsers: (ctx: Context) => boolean;
  readonly isStockStrategy: (strategy: object) => boolean;
}

/** Takes Strapi's own methods, and returns those that stand in for them. */
export function rememberAuthentication(stock: AuthMethods, parts: Parts): AuthMethods {
  const { store, applies, appliesToUsers, isStockStrategy } = parts;
  const callers = new LRUCache<string, Caller>({ max: REMEMBERED_CALLERS });

  /** Authenticates for real, and remembers the outcome if that is safe. Returns whether the caller was let in. */
  async function authenticateAndRemember(ctx: Context, key: string): Promise<boolean> {
    const since = await store.position();
    const scope = new Scope({ withElements: true });
    const inputs = new HandlerInputs(ctx, scope, { presets: {}, ignoredState: [] });
    let passed = false;

    inputs.resume();
    const letIn = (): Promise<void> => {
      passed = true;
      return Promise.resolve();
    };
    await awaitWith({ scope }, () => stock.authenticate(ctx, letIn)).finally(() => inputs.stop());

    // Unless the database has failed, the remembered caller is outdated, and must not be used in a later outage either.
    if (since && scope.refusal !== 'database-error') callers.delete(key);
    const { auth, user, session } = ctx.state;
    const kind = callerKindOf(auth);
    if (!passed || !auth || !kind || !since || !isStockStrategy(auth.strategy)) return passed;
    const tokenExpiry =
      kind === 'user'
        ? nextTokenChange(key, scope.startedAt)
        : new Date((auth.credentials?.expiresAt ?? NaN) as string).getTime() || Infinity;
    if (!(await store.seesWritesTo(scope.tags(), scope.startedAt))) scope.refuse('new-table');
    // A write is tolerated here: Strapi updates a token's `lastUsedAt` on first use and then once an hour.
    if (!scope.refusal || scope.refusal === 'writes')
      accesses.set(ctx, { since, tags: scope.tags(), expiresAt: tokenExpiry, tokenExpiresAt: tokenExpiry });
    if (scope.refusal) return passed;
    if (kind === 'user' && !(appliesToUsers(ctx) && user === auth.credentials)) return passed;
    // A strategy of the app's own may have looked at something else, or left something behind.
    if (inputs.hasUsedQuery || !inputs.inputs.every(isUsualInput) || inputs.leftChanges(LEFT_BY_STRATEGY[kind]))
      return passed;

    const replicaExpiry = await store.replicaExpiry(scope.startedAt, () => scope.tags());
    const hardExpiresAt = Math.min(tokenExpiry, replicaExpiry, scope.expiresAt);
    const caller = {
      auth,
      hardExpiresAt,
      allowed: new WeakSet(),
      user: kind === 'user' ? { session } : undefined,
      since,
      tags: scope.tags(),
      tokenExpiresAt: tokenExpiry,
      expiresAt: Math.min(Date.now() + LIFETIME_MS, hardExpiresAt),
    };
    callers.set(key, caller);
    signIn(ctx, caller);
    return passed;
  }

  const wasValidAtLastReading = ({ since, tags, hardExpiresAt }: Caller): boolean =>
    Date.now() < hardExpiresAt && store.lastReading?.holds(since, tags) === true;

  async function checkOrAuthenticate(ctx: Context, key: string, caller: Caller | undefined): Promise<boolean> {
    if (!caller || !((await isStillValid(store, caller)) || wasValidAtLastReading(caller)))
      return authenticateAndRemember(ctx, key);
    signIn(ctx, caller);
    return true;
  }

  function verify(auth: unknown, config: unknown): unknown {
    if (auth === LET_IN) return Promise.resolve();
    const caller = isRecord(auth) ? unverified.get(auth) : undefined;
    if (!caller || !isRecord(auth) || !isRecord(config)) return stock.verify(auth, config);
    unverified.set(auth, undefined);
    if (caller.allowed.has(config)) return Promise.resolve();
    return Promise.resolve(stock.verify(auth, config)).then(() => void caller.allowed.add(config));
  }

  function authenticate(ctx: Context, next: Next): unknown {
    if (ctx.state.auth === LET_IN) return next();
    if (!applies(ctx)) return stock.authenticate(ctx, next);

    const key = ctx.req.headers.authorization ?? '';
    const known = callers.get(key);
    const caller = known?.user && !appliesToUsers(ctx) ? undefined : known;
    if (!caller || !isValidAt(store.positionNow(), caller))
      return checkOrAuthenticate(ctx, key, caller).then((isLetIn) => (isLetIn ? next() : undefined));
    signIn(ctx, caller);
    return next();
  }

  return { authenticate, verify };
}
