/**
 * Stands in for consecutive predictable middlewares of Strapi (see global-chain.ts). Their header changes on the way in
 * depend only on the method, the path and `Origin`, so they are recorded once and then repeated. The same goes for
 * their changes to a plain 200 on the way out. For any other outcome, the real middlewares run late, around that
 * outcome.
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

/** Middlewares that do nothing on the way out. */
const INBOUND = ['security', 'cors', 'favicon', 'query', 'public'].map((name) => `strapi::${name}`);
/** Middlewares that can run late, because nothing that they do on the way in has to precede the handler. */
const OUTBOUND = ['logger', 'errors', 'poweredBy', 'session', 'responses', 'body'].map((name) => `strapi::${name}`);
/** With one of these options, the body parser does more to a GET than give it an empty body, or CORS acts on errors. */
const UNUSUAL_OPTIONS = ['patchNode', 'patchKoa', 'includeUnparsed', 'parsedMethods', 'keepHeadersOnError'];

interface Effects {
  readonly wayIn: readonly HeaderChange[];
  readonly wayOut: readonly HeaderChange[];
  /**
   * Whether the middlewares await something on the way in, which gives Node time to read a body from the first packet.
   */
  readonly waits: boolean;
}

export function canJoinRun({ name = '', config }: GlobalMiddleware): boolean {
  const isUnusual = isRecord(config) && UNUSUAL_OPTIONS.some((option) => option in config);
  return (INBOUND.includes(name) || OUTBOUND.includes(name)) && !isUnusual;
}

const chainOf = (members: readonly GlobalMiddleware[]) => compose(members.map(({ middleware }) => middleware));

const isPlainOutcome = (ctx: Context): boolean =>
  ctx.res.statusCode === 200 && !ctx.res.headersSent && hasExplicitStatus(ctx) && !('files' in ctx.request);

/**
 * The key under which the effects are recorded. `undefined` if the body parser or CORS might treat this request
 * differently from others with that key.
 */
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

  /**
   * The body parser, when it runs late, would empty a body that the app has put on the request, so that body is
   * restored.
   */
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
