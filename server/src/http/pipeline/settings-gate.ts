/** Stands ahead of the app's middlewares, and settles which settings a request is handled by. */
import type { Core } from '@strapi/strapi';

import { cachesResponses, type Settings } from '../../config';
import type { Position } from '../../core/store/store';
import { exchangeOf } from '../exchange';
import type { Context, Middleware } from '../koa';

/** The admin panel can change `Settings` at any moment, from any instance. */
export interface SettingsWatch {
  /** The same on all instances that have the same stored settings. */
  readonly revision: string;
  /** Whether a save may have returned that this instance has not seen. */
  readonly isDue: boolean;
  /** Catches up with the stored settings. `undefined` if there is nothing to wait for. It never rejects. */
  renew(): Promise<unknown> | undefined;
  /** Whether this revision was still the stored one at `since`, or without it, now. */
  holds(revision: string | undefined, since: Position | undefined): Promise<boolean>;
}

interface Parts {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly settingsWatch: SettingsWatch;
  readonly graphqlEndpoint: string | undefined;
}

/** Runs `middleware` only while responses are cached. */
export function behindSettings(middleware: Middleware, parts: Parts): Middleware {
  const { strapi, settings, settingsWatch, graphqlEndpoint } = parts;
  // A health check or a file must not wake a database that sleeps, nor wait for one.
  const withoutDatabase = ['/_health', '/uploads/', `${strapi.config.get('admin.path', '/admin')}/`];
  const concerns = ({ method, path }: Context): boolean =>
    method === 'GET' || method === 'HEAD'
      ? !withoutDatabase.some((start) => path.startsWith(start))
      : path === graphqlEndpoint;

  const pass: Middleware = (ctx, next) => {
    if (!cachesResponses(settings)) return next();
    exchangeOf(ctx).revision = settingsWatch.revision;
    return middleware(ctx, next);
  };
  return (ctx, next) => {
    const renewing = settingsWatch.isDue && concerns(ctx) ? settingsWatch.renew() : undefined;
    return renewing ? renewing.then(() => pass(ctx, next)) : pass(ctx, next);
  };
}
