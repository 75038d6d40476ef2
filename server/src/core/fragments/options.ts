import { type Duration, parseDate, parseDuration } from '../support/durations';
import { InputError, quote } from '../support/errors';
import { isRecord } from '../support/guards';
import { type Flags, parseFlags } from '../tags/flags';
import { type Key, serializeKey } from './keys';

/** When a fragment or a cached response is invalidated or expires. */
export interface CacheRules {
  flags?: Flags;
  /** Also depend on whatever the computation reads from the database. */
  withElements?: boolean;
  /** How long it lives. Excludes `until`. */
  for?: Duration;
  /** When it expires: a Date or ISO 8601 text. Excludes `for`. */
  until?: Date | string | null;
}

export interface FragmentOptions extends CacheRules {
  key: Key;
  /** Cache only if true. Excludes `unless`. */
  if?: boolean;
  /** Cache only if false. Excludes `if`. */
  unless?: boolean;
  /** One fragment per locale (the default), per request path, or per request path and query string. */
  scope?: 'global' | 'path' | 'url';
}

export interface Rules {
  readonly flags: readonly string[];
  readonly withElements?: boolean;
  readonly lifetime?: number;
  readonly until?: number;
}

export interface FragmentRequest extends Rules {
  readonly key: string;
  readonly enabled: boolean;
  readonly scope: NonNullable<FragmentOptions['scope']>;
}

const RULE_NAMES = ['flags', 'withElements', 'for', 'until'];
const FRAGMENT_NAMES = ['key', ...RULE_NAMES, 'if', 'unless', 'scope'];

function optionsOf(input: unknown, names: readonly string[]): Record<string, unknown> {
  if (!isRecord(input)) throw new InputError(`Cache options must be an object, but got ${quote(input)}.`);

  const unknown = Object.keys(input).find((name) => !names.includes(name));
  if (unknown) throw new InputError(`Unknown option ${quote(unknown)}. The options are ${names.join(', ')}.`);
  return input;
}

function rulesOf({ flags, withElements, for: duration, until }: Record<string, unknown>): Rules {
  if (duration != null && until != null) throw new InputError('Use `for` or `until`, not both.');
  if (withElements !== undefined && typeof withElements !== 'boolean') {
    throw new InputError(`\`withElements\` must be true or false, but got ${quote(withElements)}.`);
  }
  return {
    flags: parseFlags(flags ?? []),
    withElements,
    lifetime: duration == null ? undefined : parseDuration(duration),
    until: until == null ? undefined : parseDate(until),
  };
}

export function parseRules(input: unknown): Rules {
  return rulesOf(optionsOf(input, RULE_NAMES));
}

export function parseFragmentOptions(input: unknown): FragmentRequest {
  const options = optionsOf(input, FRAGMENT_NAMES);
  const { scope = 'global' } = options;
  if (scope !== 'global' && scope !== 'path' && scope !== 'url') {
    throw new InputError(`\`scope\` must be "global", "path" or "url", but got ${quote(scope)}.`);
  }
  if (options.if !== undefined && options.unless !== undefined) throw new InputError('Use `if` or `unless`, not both.');
  if ([options.if, options.unless].some((value) => typeof value === 'function' || value instanceof Promise)) {
    throw new InputError('`if` and `unless` take a boolean, not a function or a promise.');
  }

  // `if: entry?.isPublic` with no entry must not cache.
  const enabled = !options.unless && (Boolean(options.if) || !('if' in options) || options.unless !== undefined);
  return { ...rulesOf(options), key: serializeKey(options.key), enabled, scope };
}
