import { type KeyPart } from '../core/fragments/keys';
import type { CacheRules, FragmentOptions } from '../core/fragments/options';
import { InputError, quote } from '../core/support/errors';
import { isPlainObject, isRecord } from '../core/support/guards';
import { parseFlags } from '../core/tags/flags';
import type { Clause, Header } from './header';

/** Turns the value in `{% cache 'key' {name: value} %}` into rules, and perhaps a further part of the key. */
export type Strategy = (value: unknown) => CacheRules & { key?: KeyPart };

export const STRATEGIES: Record<string, Strategy> = {
  time: (value) => ({ for: value as number }),
  gen: (value) => ({ key: value as KeyPart }),
};

/** twig.js wraps safe text in String objects, and lists a map's keys in `_keys`. */
export function plain(value: unknown): unknown {
  if (value instanceof String) return value.toString();
  if (Array.isArray(value)) return value.map(plain);
  if (!isPlainObject(value) || !('_keys' in value)) return value;
  const { _keys, ...rest } = value;
  return Object.fromEntries(Object.entries(rest).map(([name, item]) => [name, plain(item)]));
}

function applyStrategy(value: unknown, strategies: Record<string, Strategy>): ReturnType<Strategy> {
  const isEntry = isRecord(value) && ('documentId' in value || 'id' in value);
  const named = isEntry ? { gen: value } : typeof value === 'number' ? { time: value } : value;
  const [pair, ...more] = isRecord(named) ? Object.entries(named) : [];
  const strategy = pair && more.length === 0 && Object.hasOwn(strategies, pair[0]) ? strategies[pair[0]] : undefined;
  if (!pair || !strategy || pair[1] === undefined || pair[1] === null) {
    const names = Object.keys(strategies).join(', ');
    throw new InputError(
      `{% cache %} takes a number, an entry, or a map with one of ${names} and its value, but got ${quote(pair?.[0] ?? value)}.`,
    );
  }
  return strategy(pair[1]);
}

export interface Block {
  readonly header: Header;
  readonly values: Partial<Record<Clause, unknown>>;
  /** Identifies the block by its template and source. It is the key of a block that names none. */
  readonly identity: string;
}

/** The casts are unchecked here, since `cache.fragment` validates the values. */
export function optionsOf({ header, values, identity }: Block, strategies: Record<string, Strategy>): FragmentOptions {
  const has = (clause: Clause): boolean => clause in header.expressions;
  if (has('key') && (values.key === undefined || values.key === null || values.key === '')) {
    throw new InputError(`The key ${header.expressions.key} of a cache block has no value.`);
  }
  if (has('flags') && (values.flags === undefined || values.flags === null)) {
    throw new InputError(`The flags ${header.expressions.flags} of a cache block have no value.`);
  }
  const { key: part = null, flags = [], ...rules } = has('strategy') ? applyStrategy(values.strategy, strategies) : {};
  const base = has('key') ? ['key', values.key].flat() : ['block', identity];

  return {
    key: ['twig', ...(base as KeyPart[]), part],
    scope: header.isGlobal ? 'global' : 'path',
    flags: [...parseFlags(values.flags ?? []), ...parseFlags(flags)],
    withElements: header.withElements,
    for: values.for as FragmentOptions['for'],
    until: values.until as FragmentOptions['until'],
    if: has('if') ? Boolean(values.if) : !values.unless,
    ...rules,
  };
}
