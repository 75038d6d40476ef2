/** What Koa and Strapi's middlewares keep of a request in private fields. */
import { isDeepStrictEqual } from 'node:util';

import { defineHook, verify } from '../hook';
import type { Context } from '../koa';
import { probeContext } from '../probes';

/**
 * The parsed query, if some code has read it and so may have changed it. `undefined` means that the URL alone decides.
 */
export function parsedQueryOf({ request }: Context): Record<string, unknown> | undefined {
  const hasBeenUsed = Object.hasOwn(request, '_querycache') || Object.hasOwn(request, 'query');
  return hasBeenUsed ? request.query : undefined;
}

/** Whether no middleware has changed the URL or the parsed query. */
export function isAsSent(ctx: Context): boolean {
  const unparsed = Object.create(ctx.request, { _querycache: { value: {}, writable: true } }) as Context['request'];
  return ctx.url === ctx.originalUrl && isDeepStrictEqual(ctx.query, unparsed.query);
}

/** Strapi turns a status that was not set through Koa into a 404. */
export const hasExplicitStatus = ({ response }: Context): boolean => '_explicitStatus' in response;

/** Whether code has accessed the session, which is then kept on the context under a symbol. */
export const hasSession = (ctx: Context): boolean =>
  Object.getOwnPropertySymbols(ctx).some(({ description }) => description !== 'context#cookies');

/** The header names in the letter case in which they were set. Node's types omit `getRawHeaderNames`. */
export const headerNamesOf = (res: Context['res']): string[] =>
  (res as Context['res'] & { getRawHeaderNames(): string[] }).getRawHeaderNames();

export const koaStateHook = defineHook({
  name: 'koa-state',
  feature: 'responses',
  install: ({ strapi }) => ({
    prove() {
      const ctx = probeContext(strapi);
      verify(!parsedQueryOf(ctx) && !hasExplicitStatus(ctx) && !hasSession(ctx), 'a new request looks like a used one');
      verify(isAsSent(ctx) && parsedQueryOf(ctx), 'the parsing of a query went unseen');
      ctx.query.changed = 'yes';
      verify(!isAsSent(ctx), 'a change to a query went unseen');
      ctx.body = 'proof';
      verify(hasExplicitStatus(ctx) && headerNamesOf(ctx.res).includes('Content-Type'), 'a response went unseen');
      verify(!Reflect.get(ctx, 'session') || hasSession(ctx), 'the use of a session went unseen');
    },
  }),
});
