/**
 * Stands in for a run of Strapi's predictable middlewares. What they do on the way in follows from the method, the path
 * and `Origin`, so it is noted once and then repeated. So is what they do to a plain 200 on its way out. For any other
 * outcome the real ones run late, around that outcome.
 */
import type { Core } from '@strapi/strapi';
import compose from 'koa-compose';
import { LRUCache } from 'lru-cache';

import { isRecord } from '../../core/support/guards';
import type { Context, Middleware, Next } from '../../host/koa';
import { hasExplicitStatus, hasSession } from '../../host/request/koa-state';
import type { GlobalMiddleware } from '../../host/strapi/global-middlewares';
import { logsAccess, writeAccessLog } from './access-log';
import { applyHeaderChanges, createSharing, type HeaderChange, noteHeaderChanges } from './header-changes';

const REMEMBERED_SIZE = 2_000_000;

/** These do nothing on the way out. */
const INBOUND = ['security', 'cors', 'favicon', 'query', 'public'].map((name) => `strapi::${name}`);
/** These do nothing on the way in that matters if it is done late. */
const OUTBOUND = ['logger', 'errors', 'poweredBy', 'session', 'responses', 'body'].map((name) => `strapi::${name}`);
/** With one of these, the parser does more to a read than to give it an empty body, or CORS acts on errors. */
const UNUSUAL_OPTIONS = ['patchNode', 'patchKoa', 'includeUnparsed', 'parsedMethods', 'keepHeadersOnError'];

interface Effects {
  readonly wayIn: readonly HeaderChange[];
  readonly wayOut: readonly HeaderChange[];
  /** Whether they await something on the way in. Node reads the body from the first packet meanwhile. */
  readonly waits: boolean;
}

export function canJoinRun({ name = '', config }: GlobalMiddleware): boolean {
  const isUnusual = isRecord(config) && UNUSUAL_OPTIONS.some((option) => option in config);
  return (INBOUND.includes(name) || OUTBOUND.includes(name)) && !isUnusual;
}

const chainOf = (members: readonly GlobalMiddleware[]) => compose(members.map(({ middleware }) => middleware));

const isPlainOutcome = (ctx: Context): boolean =>
  ctx.res.statusCode === 200 && !ctx.res.headersSent && hasExplicitStatus(ctx) && !('files' in ctx.request);

/** `undefined` unless the body parser, and CORS with its `Vary`, are sure to do what they did for any other with this key. */
function keyOf({ req, res }: Context, graphqlEndpoint: unknown): string | undefined {
  const { method, url = '', headers } = req;
  const isParserIdle =
    method === 'GET' || method === 'HEAD'
      ? !/multipart/i.test(headers['content-type'] ?? '')
      : method === 'POST' && url === graphqlEndpoint;
  if (!isParserIdle || Object.hasOwn(res, 'setHeader') || res.headersSent) return undefined;
  const end = url.indexOf('?');
  return `${method} ${end === -1 ? url : url.slice(0, end)}\n${headers.origin ?? ''}\n${String(res.getHeader('vary'))}`;
}

export function shortenRun(members: readonly GlobalMiddleware[], strapi: Core.Strapi, isOn: () => boolean): Middleware {
  const placeOf = (name: string): number => members.findIndex((member) => member.name === `strapi::${name}`);
  const has = (name: string): boolean => placeOf(name) !== -1;
  const logsErrors = placeOf('logger') < placeOf('errors');
  const [logs, parsesBody, keepsSession] = [has('logger'), has('body'), has('session')];
  const graphqlEndpoint: unknown = strapi.plugin('graphql') && strapi.config.get('plugin::graphql.endpoint');
  const whole = chainOf(members);
  const late = chainOf(members.filter(({ name = '' }) => OUTBOUND.includes(name) && name !== 'strapi::logger'));
  const share = createSharing<Effects>();
  const known = new LRUCache<string, Effects>({
    maxSize: REMEMBERED_SIZE,
    sizeCalculation: (_, key) => 1000 + key.length,
  });

  async function runAndNote(key: string, ctx: Context, next: Next): Promise<void> {
    let stop = noteHeaderChanges(ctx.res);
    let wayIn: HeaderChange[] | undefined;
    let wayOut: HeaderChange[];
    let waits = true;
    try {
      let hasReturned = false;
      const running = whole(ctx, async () => {
        const changes = stop();
        waits = hasReturned;
        await next();
        if (!isPlainOutcome(ctx)) return;
        wayIn = changes;
        stop = noteHeaderChanges(ctx.res);
      });
      hasReturned = true;
      await running;
    } finally {
      wayOut = stop();
    }
    // A cookie means that this request used its session.
    if (wayIn && !ctx.res.hasHeader('Set-Cookie')) known.set(key, share({ wayIn, wayOut, waits }));
  }

  /** The parser would empty a body that the app has put on the request since. */
  function runLate(ctx: Context, outcome: Next): Promise<unknown> {
    const body = Object.getOwnPropertyDescriptor(ctx.request, 'body');
    return late(ctx, () => {
      if (body) Object.defineProperty(ctx.request, 'body', body);
      return outcome();
    });
  }

  return (ctx, next) => {
    const key = isOn() ? keyOf(ctx, graphqlEndpoint) : undefined;
    if (key === undefined) return whole(ctx, next);
    const effects = known.get(key);
    if (!effects) return runAndNote(key, ctx, next);

    const { req, res } = ctx;
    const startedAt = logs && logsAccess(strapi) ? Date.now() : undefined;
    const log = (): void => {
      if (startedAt !== undefined) writeAccessLog(strapi, req, res, startedAt);
    };
    applyHeaderChanges(res, effects.wayIn);
    if (parsesBody && req.url !== graphqlEndpoint) Object.assign(ctx.request, { body: {} });
    return (effects.waits && req.method === 'POST' ? Promise.resolve().then(next) : next()).then(
      () => {
        if (!isPlainOutcome(ctx) || (keepsSession && hasSession(ctx)))
          return runLate(ctx, () => Promise.resolve()).then(log);
        applyHeaderChanges(res, effects.wayOut);
        return log();
      },
      (error: Error) => runLate(ctx, () => Promise.reject(error)).then(logsErrors ? log : undefined),
    );
  };
}
