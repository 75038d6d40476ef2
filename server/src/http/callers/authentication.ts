/**
 * Remembers the authentication of the public role and of API tokens like any other tracked read. Authorization still
 * runs on every request, against what is remembered, and a write to a token or a permission ends that at once.
 */
import type { Core } from '@strapi/strapi';
import { LRUCache } from 'lru-cache';

import { awaitWith } from '../../core/computation/context';
import { Scope } from '../../core/computation/scope';
import type { GuardedStore } from '../../core/store/guarded-store';
import { stillHolds, type Validity } from '../cache/remembered';
import { exchangeOf } from '../exchange';
import { HandlerInputs } from '../inputs/handler-inputs';
import { headerOf, type Input } from '../inputs/input';
import type { Auth, Context, Next } from '../koa';
import { callerKindOf, copyAuth } from './caller';

/** Short, so that a token's "last used" stays current, and a change by another program counts soon. */
const LIFETIME_MS = 60_000;
const REMEMBERED_CALLERS = 500;

const isUsualInput = (input: Input): boolean =>
  headerOf(input) === 'authorization' || input.kind === 'additions' || input.kind === 'async-store-count';

interface AuthService {
  authenticate: (ctx: Context, next: Next) => Promise<unknown>;
}

export interface AuthenticationHooks {
  /** Whether this request's authentication may be remembered. */
  readonly applies: (ctx: Context) => boolean;
  /** Runs for every route, between authentication and its policies. */
  readonly beforeGuards: (ctx: Context) => void;
}

export function cacheAuthentication(
  strapi: Core.Strapi,
  store: GuardedStore,
  { applies, beforeGuards }: AuthenticationHooks,
): void {
  const service = strapi.get<AuthService>('auth');
  const authenticate = service.authenticate.bind(service);
  const callers = new LRUCache<string, Validity & { auth: Auth }>({ max: REMEMBERED_CALLERS });

  /** Authenticates for real, and remembers the outcome if that is safe. Returns whether the caller was let in. */
  async function authenticateAndRemember(ctx: Context, key: string): Promise<boolean> {
    const since = await store.position();
    const scope = new Scope({ withElements: true });
    const inputs = new HandlerInputs(ctx, scope);
    let passed = false;

    inputs.watch([], {});
    inputs.resume();
    const letIn = (): Promise<void> => {
      passed = true;
      return Promise.resolve();
    };
    await awaitWith({ scope }, () => authenticate(ctx, letIn)).finally(() => inputs.stop());

    const { auth } = ctx.state;
    const kind = callerKindOf(auth);
    // A strategy of the app's own may have looked at something else, or left something behind.
    const readsOthers = inputs.readQuery || !inputs.inputs.every(isUsualInput);
    const isPlain = !readsOthers && !inputs.leftChanges([{ kind: 'state', name: 'isAuthenticated' }]);
    if (passed && auth && since && isPlain && !scope.refusal && (kind === 'anonymous' || kind === 'token')) {
      const tokenExpiry = new Date((auth.credentials?.expiresAt ?? NaN) as string).getTime() || Infinity;
      const replicaExpiry = await store.replicaExpiry(scope.startedAt, () => scope.tags());
      const caller = {
        auth,
        since,
        tags: scope.tags(),
        expiresAt: Math.min(Date.now() + LIFETIME_MS, tokenExpiry, replicaExpiry),
      };
      callers.set(key, caller);
      ctx.state.auth = copyAuth(auth);
      exchangeOf(ctx).authentication = caller;
    }
    return passed;
  }

  service.authenticate = async (ctx, guards) => {
    const next = (): Promise<unknown> => {
      beforeGuards(ctx);
      return guards();
    };
    if (!applies(ctx)) return authenticate(ctx, next);

    const key = ctx.get('Authorization');
    const caller = callers.get(key);
    if (!caller || !(await stillHolds(store, caller)))
      return (await authenticateAndRemember(ctx, key)) ? next() : undefined;

    ctx.state.isAuthenticated = true;
    ctx.state.auth = copyAuth(caller.auth);
    exchangeOf(ctx).authentication = caller;
    return next();
  };
}
