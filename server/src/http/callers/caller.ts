import { digest } from '../../core/support/digest';
import type { Auth, Context } from '../koa';

export type CallerKind = 'anonymous' | 'token' | 'user';

const TOKEN_STRATEGIES = ['content-api-token', 'api-token'];

/** Nothing for a strategy whose meaning is not known. */
export function callerKindOf(auth: Auth | undefined): CallerKind | undefined {
  if (!auth) return 'anonymous';
  if (auth.strategy.name === 'users-permissions') return auth.credentials ? 'user' : 'anonymous';
  return TOKEN_STRATEGIES.includes(auth.strategy.name ?? '') ? 'token' : undefined;
}

const NO_RULES: unknown[] = [];
const ruleDigests = new WeakMap<unknown[], string>();

/** A remembered caller brings the same array each time, and an ability that is updated gets a new one. */
function digestOfRules(rules: unknown[]): string {
  const known = ruleDigests.get(rules) ?? digest(JSON.stringify(rules.map((rule) => JSON.stringify(rule)).sort()));
  ruleDigests.set(rules, known);
  return known;
}

/** Who the caller is and what it may do. Any change to either gives another key, so it takes effect at once. */
export function callerKey(auth: Auth | undefined): string {
  if (!auth) return '';
  // Using a token touches both dates.
  const dates = callerKindOf(auth) === 'token' ? { lastUsedAt: null, updatedAt: null } : {};
  return JSON.stringify([
    auth.strategy.name,
    { ...auth.credentials, ...dates },
    digestOfRules(auth.ability?.rules ?? NO_RULES),
  ]);
}

/** A copy that one request may change without harming the next. */
export function copyAuth(auth: Auth): Auth {
  return { ...auth, credentials: auth.credentials && structuredClone(auth.credentials) };
}

export function callerBypass(ctx: Context, cachesUsers: boolean): string | undefined {
  const kind = callerKindOf(ctx.state.auth);
  if (!kind) return 'unknown-auth';
  return kind === 'user' && !cachesUsers ? 'signed-in' : undefined;
}
