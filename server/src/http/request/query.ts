import { isPlainObject } from '../../core/support/guards';
import type { Context } from '../../host/koa';

export type Query = Record<string, unknown>;

/** Whether a parameter is in a list of names, of which some may end in `*`. */
export function isListed(name: string, list: readonly string[]): boolean {
  return list.some((item) => (item.endsWith('*') ? name.startsWith(item.slice(0, -1)) : name === item));
}

const TRACKING = ['utm_*', 'gclid', 'gbraid', 'wbraid', 'dclid', 'fbclid', 'msclkid', 'ttclid', 'mc_cid', '_ga', '_gl'];

/** Whether the query parameter only says which link a visitor followed. */
export const isForTracking = (name: string): boolean => isListed(name, TRACKING);

export function withoutParameters(query: Query, ignored: readonly string[]): Query {
  return Object.fromEntries(Object.entries(query).filter(([name]) => !isListed(name, ignored)));
}

/**
 * Parameters in which the order of keys means nothing. It does matter in `sort`, and in `populate` it orders the
 * output.
 */
const UNORDERED = ['filters', 'pagination'];

function sorted(value: unknown, isDeep: (name: string) => boolean): unknown {
  if (Array.isArray(value)) return value.map((item) => sorted(item, isDeep));
  if (!isPlainObject(value)) return value;
  const pair = (name: string): [string, unknown] => [
    name,
    isDeep(name) ? sorted(value[name], () => true) : value[name],
  ];
  return Object.fromEntries(Object.keys(value).sort().map(pair));
}

/** Sorts the query's keys wherever their order makes no difference to Strapi's own controller. */
export function canonical(query: unknown): unknown {
  return sorted(query, (name) => UNORDERED.includes(name));
}

/** The caller's own query string, before any middleware, as names and values. */
export function sentParameters({ originalUrl }: Context, ignored: readonly string[]): [string, string][] {
  const mark = originalUrl.indexOf('?');
  return mark === -1
    ? []
    : [...new URLSearchParams(originalUrl.slice(mark))].filter(([name]) => !isListed(name, ignored));
}
