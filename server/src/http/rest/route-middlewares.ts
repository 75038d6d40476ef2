/** Makes a route's middlewares as Strapi would, so that the short chain can run the very same ones. */
import type { Core } from '@strapi/strapi';

import { isRecord } from '../../core/support/guards';
import type { Middleware } from '../../host/koa';

type Factory = (config: unknown, context: { strapi: Core.Strapi }) => Middleware | undefined;

function makerOf(strapi: Core.Strapi, item: unknown): (() => Middleware | undefined) | undefined {
  if (typeof item === 'function') return () => item as Middleware;
  const { name, config = {} } = isRecord(item) ? item : { name: item };
  const factory = typeof name === 'string' && (strapi.middleware(name) as Factory | undefined);
  return typeof factory === 'function' ? () => factory(config, { strapi }) : undefined;
}

/**
 * Returns `undefined` to leave the list to Strapi: if an item is given by path, or has a fault for Strapi to report.
 */
export function makeMiddlewares(strapi: Core.Strapi, items: readonly unknown[]): Middleware[] | undefined {
  const makers = items.flatMap((item) => makerOf(strapi, item) ?? []);
  if (makers.length < items.length) return undefined;
  try {
    return makers.flatMap((make) => make() ?? []);
  } catch {
    return undefined;
  }
}
