import type { BypassReason } from '../../contracts';
import { digest } from '../../core/support/digest';
import { isPlainObject, isRecord } from '../../core/support/guards';
import type { Auth, Context } from '../../host/koa';
import { comparableText } from './describe';

export type CallerKind = 'anonymous' | 'token' | 'user';

const TOKEN_STRATEGIES = ['content-api-token', 'api-token'];

/** `undefined` for a strategy whose meaning is not known, and for an `auth` that the app has shaped by itself. */
export function callerKindOf(auth: Auth | undefined): CallerKind | undefined {
  if (auth === undefined) return 'anonymous';
  const strategy = strategyOf(auth);
  if (strategy === 'users-permissions') return auth.credentials ? 'user' : 'anonymous';
  return TOKEN_STRATEGIES.includes(strategy ?? '') ? 'token' : undefined;
}

export function strategyOf(auth: unknown): string | undefined {
  const name = isRecord(auth) && isRecord(auth.strategy) ? auth.strategy.name : undefined;
  return typeof name === 'string' ? name : undefined;
}

const NO_RULES: unknown[] = [];
const ruleDigests = new WeakMap<unknown[], string>();

/** Memoized by array: a remembered caller brings the same array each time, and an updated ability gets a new array. */
function digestOfRules(rules: unknown[]): string {
  const known = ruleDigests.get(rules) ?? digest(JSON.stringify(rules.map((rule) => JSON.stringify(rule)).sort()));
  ruleDigests.set(rules, known);
  return known;
}

/**
 * The caller's identity and permissions as text. A change to either gives another cache key, so it takes effect at
 * once. `undefined` if the app has put something on `auth` that cannot be compared.
 */
export function callerKey(auth: Auth | undefined): string | undefined {
  if (!auth) return '';
  // Using a token updates both dates, which must not change the key.
  const dates = callerKindOf(auth) === 'token' ? { lastUsedAt: null, updatedAt: null } : {};
  try {
    const rules = digestOfRules(auth.ability?.rules ?? NO_RULES);
    return comparableText([strategyOf(auth), { ...auth.credentials, ...dates }, rules]);
  } catch {
    return undefined;
  }
}

type Ability = NonNullable<Auth['ability']>;

/** Each ability → the prototype of its copies. */
const copyPrototypes = new WeakMap<Ability, object>();

function prototypeForCopies(ability: Ability): object {
  const prototype = Object.getPrototypeOf(ability) as { can?: unknown; update?: (rules: unknown) => unknown };
  function update(this: { can?: unknown }, rules: unknown): unknown {
    // Strapi binds `can` to the original ability, which would go on answering by the old rules.
    this.can = prototype.can;
    return prototype.update?.call(this, rules);
  }
  return Object.create(ability, { update: { value: update, writable: true } }) as object;
}

/** Changes go to the copy, which inherits everything else from the original. */
function copyAbility(ability: Ability): Ability {
  let prototype = copyPrototypes.get(ability);
  if (!prototype) copyPrototypes.set(ability, (prototype = prototypeForCopies(ability)));
  return Object.create(prototype) as Ability;
}

/** `structuredClone` would take longer than the rest of the authentication. */
function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf);
  if (value instanceof Date) return new Date(value);
  if (!isPlainObject(value)) return structuredClone(value);
  const copy = { ...value };
  for (const name of Object.keys(copy)) if (typeof copy[name] === 'object') copy[name] = copyOf(copy[name]);
  return copy;
}

/** A copy that one request may change without harming the next. */
export function copyAuth(auth: Auth): Auth {
  const copy = { ...auth };
  copy.credentials = copyOf(auth.credentials) as Auth['credentials'];
  copy.ability = auth.ability && copyAbility(auth.ability);
  return copy;
}

export function callerBypass(ctx: Context, cachesUsers: boolean): BypassReason | undefined {
  const kind = callerKindOf(ctx.state.auth);
  if (!kind) return 'unknown-auth';
  return kind === 'user' && !cachesUsers ? 'signed-in' : undefined;
}
