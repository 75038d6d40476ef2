/**
 * The first step in Koa, ahead of the app's middlewares. Fixes the revision of the settings that a request is handled
 * by, and starts the request's `Watch`.
 */
import type { Core } from '@strapi/strapi';

import { cachesResponses, type Settings } from '../config';
import type { Position } from '../core/store/store';
import type { Context, Middleware } from '../host/koa';
import { noteArrival } from '../host/request/additions';
import { Watch, type WatchOptions } from './request/watch';

/** The admin panel can change `Settings` at any moment, from any instance. */
export interface SettingsWatch {
  /** The same on all instances that have the same stored settings. */
  readonly revision: string;
  /** Whether the settings may have been saved since this instance last read them. */
  readonly isDue: boolean;
  /** Catches up with the stored settings. `undefined` if there is nothing to wait for. It never rejects. */
  renew(): Promise<unknown> | undefined;
  /** Whether `revision` was still the stored revision at store position `since`, or at present if `since` is absent. */
  wasCurrentAt(revision: string | undefined, since: Position | undefined): Promise<boolean>;
}

interface Parts extends WatchOptions {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly settingsWatch: SettingsWatch;
  readonly graphqlEndpoint: string | undefined;
  /** Installs and proves the hooks that caching needs. Returns `undefined` once that is done. */
  readonly prepareHooks: () => Promise<void> | undefined;
  readonly canWatch: () => boolean;
}

/** `finish` wraps all later middlewares. While response caching is off, requests pass straight through. */
export function createArrival(finish: Middleware, parts: Parts): Middleware {
  const { strapi, settings, settingsWatch, graphqlEndpoint } = parts;
  // A health check or a file must not wake a database that sleeps, nor wait for one.
  const withoutDatabase = ['/_health', '/uploads/', `${strapi.config.get('admin.path', '/admin')}/`];
  const concerns = ({ method, path }: Context): boolean =>
    method === 'GET' || method === 'HEAD'
      ? !withoutDatabase.some((start) => path.startsWith(start))
      : path === graphqlEndpoint;

  const begin: Middleware = (ctx, next) => {
    if (!cachesResponses(settings)) return next();
    const preparing = parts.prepareHooks();
    if (preparing) return concerns(ctx) ? preparing.then(() => begin(ctx, next)) : next();
    noteArrival(ctx);
    if (parts.canWatch()) Watch.start(ctx, settingsWatch.revision, parts);
    return finish(ctx, next);
  };
  return (ctx, next) => {
    const renewing = settingsWatch.isDue && concerns(ctx) ? settingsWatch.renew() : undefined;
    return renewing ? renewing.then(() => begin(ctx, next)) : begin(ctx, next);
  };
}
