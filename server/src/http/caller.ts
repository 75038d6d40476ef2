import { digest } from '../core/keys';
import type { Auth, Context } from './koa';

export type CallerKind = 'anonymous' | 'token' | 'user';

const TOKEN_STRATEGIES = ['content-api-token', 'api-token'];

/** Nothing for a strategy whose meaning is not known. */
export function callerKindOf(auth: Auth | undefined): CallerKind | undefined {
  if (!auth) return 'anonymous';
  if (auth.strategy.name === 'users-permissions') return auth.credentials ? 'user' : 'anonymous';
  return TOKEN_STRATEGIES.includes(auth.strategy.name ?? '') ? 'token' : undefined;
}

/** Who the caller is and what it may do. Any change to either gives another key, so it takes effect at once. */
export function identityOf(auth: Auth | undefined): string {
  if (!auth) return '';
  // Using a token touches both dates.
  const dates = callerKindOf(auth) === 'token' ? { lastUsedAt: null, updatedAt: null } : {};
  const rules = auth.ability?.rules?.map((rule) => JSON.stringify(rule)).sort();
  return digest(JSON.stringify([auth.strategy.name, { ...auth.credentials, ...dates }, rules]));
}

/** A copy that one request may change without harming the next. */
export function copyOf(auth: Auth): Auth {
  return { ...auth, credentials: structuredClone(auth.credentials) };
}

export function callerBypass(ctx: Context, cachesUsers: boolean): string | undefined {
  const kind = callerKindOf(ctx.state.auth);
  if (!kind) return 'unknown-auth';
  return kind === 'user' && !cachesUsers ? 'signed-in' : undefined;
}
