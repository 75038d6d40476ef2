import type { Core } from '@strapi/strapi';

import type { Requests } from '../../core/computation/miss-handler';
import type { Overlaps } from '../../core/computation/overlaps';
import type { ReadLog } from '../../core/computation/read-log';
import { Party } from '../../core/computation/sharing';
import type { GuardedStore } from '../../core/store/guarded-store';
import { createSlot } from '../../core/support/slot';
import { type Context, currentContextOf } from '../../host/koa';

const readLogs = createSlot<Context, ReadLog>();

const parties = createSlot<Context, Party>();

export function partyOf(ctx: Context): Party {
  let party = parties.get(ctx);
  if (!party) parties.set(ctx, (party = new Party('other')));
  return party;
}

/** What the request has read from the database outside its computation. */
export const readLogOf = (ctx: Context): ReadLog | undefined => readLogs.get(ctx);

/** Strapi's authentication shares no query with the app's handlers. */
const isAuthenticating = ({ state: { route, auth } }: Context): boolean =>
  route !== undefined && route.config?.auth !== false && !auth;

/** A handler goes on after its caller has hung up, and may still be sharing its reads. */
const AFTER_HANG_UP_MS = 1000;

/** What the handling of a miss needs to know of the request that it runs for. */
export function createRequests(
  strapi: Core.Strapi,
  overlaps: Overlaps,
  store: Pick<GuardedStore, 'positionNow' | 'lastPosition'>,
): Requests {
  function openReadLog(ctx: Context, kind: 'request' | 'admin'): ReadLog {
    const readLog = overlaps.open({ kind, since: store.positionNow() ?? store.lastPosition }, partyOf(ctx));
    readLogs.set(ctx, readLog);
    const { res } = ctx;
    const close = (): void => {
      if (res.writableEnded) overlaps.close(readLog);
      else setTimeout(() => overlaps.close(readLog), AFTER_HANG_UP_MS).unref();
    };
    if (res.writableEnded || res.destroyed) close();
    else res.once('finish', close).once('close', close);
    return readLog;
  }

  return {
    readLog() {
      const ctx = currentContextOf(strapi);
      if (!ctx || isAuthenticating(ctx)) return undefined;
      const isAdmin = ctx.state.route?.info?.type === 'admin';
      const readLog = readLogs.get(ctx) ?? openReadLog(ctx, isAdmin ? 'admin' : 'request');
      if (!isAdmin) return readLog;
      // The admin panel's reads are many, and are not recorded. A result that is seen to share one is not stored.
      readLog.hasUnclassifiedRead = true;
      return undefined;
    },

    hasHungUp() {
      const { req, res } = currentContextOf(strapi) ?? {};
      return res !== undefined && !res.writableEnded && (res.destroyed || req?.socket.writable === false);
    },
  };
}
