/**
 * Remembers the authentication of the public role and of API tokens like any other tracked read. Authorization still
 * runs on every request, against what is remembered, and a write to a token or a permission ends that at once.
 */
import type { Core } from '@strapi/strapi';
import { LRUCache } from 'lru-cache';

import { awaitWith } from '../../core/computation/context';
import { Scope } from '../../core/computation/scope';
import type { GuardedStore } from '../../core/store/guarded-store';
import { type Remembered, stillHolds } from '../cache/remembered';
import { exchangeOf } from '../exchange';
import { Inputs } from '../inputs/handler-inputs';
import type { Auth, Context, Next } from '../koa';
import { callerKindOf, copyAuth } from './caller';

/** Short, so that a token's "last used" stays current, and a change by another program counts soon. */
const LIFETIME_MS = 60_000;
const REMEMBERED_CALLERS = 500;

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
  const callers = new LRUCache<string, Remembered & { auth: Auth }>({ max: REMEMBERED_CALLERS });

  async function learn(ctx: Context, key: string): Promise<boolean> {
    const since = await store.position();
    const scope = new Scope({ withElements: true });
    const inputs = new Inputs(ctx, scope);
    let passed = false;

    inputs.watch([], {});
    await awaitWith({ scope }, () => authenticate(ctx, () => Promise.resolve((passed = true)))).finally(() =>
      inputs.stop(),
    );

    const { auth } = ctx.state;
    const kind = callerKindOf(auth);
    // A strategy of the app's own may have looked at something else, or left something behind.
    const readsOthers =
      inputs.readQuery || inputs.names.some((name) => name !== 'header:authorization' && name !== 'context:*');
    const isPlain = !readsOthers && !inputs.changedContext;
    if (passed && auth && since && isPlain && !scope.refusal && (kind === 'anonymous' || kind === 'token')) {
      const tokenExpiry = new Date((auth.credentials?.expiresAt ?? NaN) as string).getTime() || Infinity;
      const caller = {
        auth: copyAuth(auth),
        since,
        tags: scope.tags(),
        expiresAt: Math.min(Date.now() + LIFETIME_MS, tokenExpiry),
      };
      callers.set(key, caller);
      exchangeOf(ctx).authentication = caller;
    }
    return passed;
  }

  service.authenticate = async (ctx, guards) => {
    const next = (): Promise<unknown> => (beforeGuards(ctx), guards());
    if (!applies(ctx)) return authenticate(ctx, next);

    const key = ctx.get('Authorization');
    const caller = callers.get(key);
    if (!caller || !(await stillHolds(store, caller))) return (await learn(ctx, key)) ? next() : undefined;

    ctx.state.isAuthenticated = true;
    ctx.state.auth = copyAuth(caller.auth);
    exchangeOf(ctx).authentication = caller;
    return next();
  };
}
