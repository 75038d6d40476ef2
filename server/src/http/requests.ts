import type { Core } from '@strapi/strapi';

import type { Requests } from '../core/computation/miss-handler';
import type { Overlaps } from '../core/computation/overlaps';
import type { ReadLog } from '../core/computation/read-log';
import type { GuardedStore } from '../core/store/guarded-store';
import { currentContextOf } from './current-request';
import type { Context } from './koa';

/** The admin panel and Strapi's authentication share no query with the app's handlers. */
function isStrapisOwn({ state: { route, auth } }: Context): boolean {
  return route !== undefined && (route.info?.type === 'admin' || (route.config?.auth !== false && !auth));
}

/** What the handling of a miss needs to know of the request that it runs for. */
export function createRequests(
  strapi: Core.Strapi,
  overlaps: Overlaps,
  store: Pick<GuardedStore, 'lastPosition'>,
): Requests {
  const readLogs = new WeakMap<Context, ReadLog>();

  function openReadLog(ctx: Context): ReadLog {
    const readLog = overlaps.open({ kind: 'request', since: store.lastPosition });
    readLogs.set(ctx, readLog);
    if (ctx.res.writableEnded || ctx.res.destroyed) overlaps.close(readLog);
    else for (const event of ['finish', 'close']) ctx.res.once(event, () => overlaps.close(readLog));
    return readLog;
  }

  return {
    readLog() {
      const ctx = currentContextOf(strapi);
      if (!ctx || isStrapisOwn(ctx)) return undefined;
      return readLogs.get(ctx) ?? openReadLog(ctx);
    },

    hasHungUp() {
      const { req, res } = currentContextOf(strapi) ?? {};
      return res !== undefined && !res.writableEnded && (res.destroyed || req?.socket.writable === false);
    },
  };
}
