import { isDeepStrictEqual } from 'node:util';

import { isPlainObject } from '../../core/support/guards';
import type { Context } from '../koa';

export type Query = Record<string, unknown>;

/** Whether a parameter is in a list of names, of which some may end in `*`. */
export function isListed(name: string, list: readonly string[]): boolean {
  return list.some((item) => (item.endsWith('*') ? name.startsWith(item.slice(0, -1)) : name === item));
}

/** The same for every order of the parameters, except within `sort`, where order has meaning. */
export function canonical(value: unknown, keepsOrder = false): unknown {
  if (Array.isArray(value)) return value.map((item) => canonical(item, keepsOrder));
  if (!isPlainObject(value)) return value;

  const names = keepsOrder ? Object.keys(value) : Object.keys(value).sort();
  return Object.fromEntries(names.map((name) => [name, canonical(value[name], keepsOrder || name === 'sort')]));
}

/** The names in the caller's own query string, before any middleware. */
export function sentParameters({ originalUrl }: Context): string[] {
  const mark = originalUrl.indexOf('?');
  return mark === -1 ? [] : [...new URLSearchParams(originalUrl.slice(mark)).keys()];
}

/** Whether no middleware has changed the query. Strapi keeps the parsed one in `_querycache`. */
export function isAsSent(ctx: Context): boolean {
  const unparsed = Object.create(ctx.request, { _querycache: { value: {}, writable: true } }) as Context['request'];
  return ctx.url === ctx.originalUrl && isDeepStrictEqual(ctx.query, unparsed.query);
}
