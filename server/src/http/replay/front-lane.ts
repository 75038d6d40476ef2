/**
 * The front lane serves hits on the HTTP server, before Koa, by resending the bytes that Koa sent for an earlier hit.
 * It is used only if the request would meet no app code that could change the response, apart from
 * `responses.safeMiddlewares`.
 */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import type { Core } from '@strapi/strapi';

import type { Settings } from '../../config';
import type { Statistics } from '../../core/statistics';
import { LIMITS } from '../../core/support/limits';
import { createSlot } from '../../core/support/slot';
import type { Hooks } from '../../host/hook';
import type { Context } from '../../host/koa';
import { peekBody } from '../../host/node/request-body';
import { bytesRetainedFor, sendJoined, sendPlainly } from '../../host/node/response-head';
import { type Input, isFromMiddleware } from '../../host/request/input';
import { matchesEtag } from '../cache/etag';
import type { Hit } from '../cache/outcome';
import { APOLLO_HEADERS } from '../graphql/apollo-plugin';
import { hasBody } from '../request/watch';
import { logsAccess, writeAccessLog } from './access-log';
import { basisOf, type Recording, type Recordings, type WirePlayback } from './recordings';
import { captureWire } from './wire';

/** GraphQL's route reads these headers ahead of the cache: Apollo's, and those that say how to parse the body. */
const GRAPHQL_HEADERS = [...APOLLO_HEADERS, 'content-encoding'];

/** What the caches beyond this server ask of a replay. */
export interface ReplayTerms {
  /** A counter to increment for each replayed hit. */
  readonly counter?: { requests: number };
  /** For how many milliseconds the response may be repeated. */
  readonly replayFor?: number;
}

interface Parts {
  readonly strapi: Core.Strapi;
  readonly settings: Settings;
  readonly hooks: Hooks;
  readonly statistics: Statistics;
  readonly recordings: Recordings;
  readonly graphqlEndpoint: string | undefined;
  /** Whether Strapi's middleware of that name is in the chain. */
  readonly hasStock: (name: 'compression' | 'logger') => boolean;
}

/** The signature of each request that the lane has passed on to Koa, and may record. */
const signatures = createSlot<IncomingMessage, string>();

/**
 * Whether a middleware that the lane skips could have set the input. `Content-*` and `Vary` are exempt, because Koa
 * itself reads them.
 */
function mayComeFromMiddleware(input: Input): boolean {
  if (input.kind === 'preset') return !input.name.startsWith('content-') && input.name !== 'vary';
  return isFromMiddleware(input);
}

/** Whether the input was set by code that runs ahead of the server's listeners, such as a tracer. */
const isFromServer = (input: Input): boolean =>
  input.kind === 'async-store'
    ? input.isEntered
    : input.kind === 'addition' && ['req', 'res', 'socket'].includes(input.place);

export class FrontLane {
  constructor(private readonly parts: Parts) {}

  /** Answers the request, or passes it to `koa`. */
  handle(req: IncomingMessage, res: ServerResponse, koa: RequestListener): void {
    const { method, url, headers } = req;
    const { settings, graphqlEndpoint } = this.parts;
    if (method === 'GET' || method === 'HEAD')
      return hasBody(headers) ? koa(req, res) : this.#lookUp(req, res, koa, '');

    const isQuery = method === 'POST' && url?.split('?', 1)[0] === graphqlEndpoint && hasBody(headers);
    if (!isQuery || !settings.graphql.enabled) return koa(req, res);
    peekBody(req, LIMITS.graphqlRequestLength, (body) =>
      body === undefined ? koa(req, res) : this.#lookUp(req, res, koa, body),
    );
  }

  /** Whether the request passed the front lane on its way to Koa. */
  hasSeen({ req }: Context): boolean {
    return signatures.get(req) !== undefined;
  }

  /** Whether the request came by the lane, and headers alone can show that a later request has the same inputs. */
  canRepeat(ctx: Context, { answer }: Hit): boolean {
    const skipsAppCode = this.parts.settings.responses.safeMiddlewares.length > 0;
    const isHidden = (input: Input): boolean =>
      input.kind === 'header-names' || isFromServer(input) || (skipsAppCode && mayComeFromMiddleware(input));
    return this.hasSeen(ctx) && !answer.response.inputs.some(isHidden);
  }

  /**
   * Call as a hit that passes `canRepeat` leaves Koa's middlewares. Misses are not recorded, so one-off URLs stay out.
   */
  record(ctx: Context, hit: Hit, { counter, replayFor = Infinity }: ReplayTerms): void {
    const signature = signatures.get(ctx.req);
    const basis = basisOf(ctx, hit, hit.route.isGraphql ? GRAPHQL_HEADERS : []);
    if (!basis || signature === undefined) return;
    const expiresAt = Math.min(basis.expiresAt, Date.now() + replayFor);
    captureWire(ctx.res, (wire) =>
      this.parts.recordings.add(
        signature,
        { ...basis, expiresAt },
        { kind: 'wire', wire, counter },
        bytesRetainedFor(wire),
      ),
    );
  }

  #lookUp(req: IncomingMessage, res: ServerResponse, koa: RequestListener, body: string): void {
    const [signature, now] = [this.#signatureOf(req, body), Date.now()];
    const play = (found: Recording | undefined): void => {
      if (found?.playback.kind === 'wire') return this.#send(req, res, found, found.playback, now);
      signatures.set(req, signature);
      koa(req, res);
    };
    const found = this.parts.recordings.find(signature, req.headers, now);
    if (found instanceof Promise) void found.then(play);
    else play(found);
  }

  #send(
    req: IncomingMessage,
    res: ServerResponse,
    { route }: Recording,
    { wire, counter }: WirePlayback,
    now: number,
  ): void {
    const { statistics, strapi, hooks, hasStock } = this.parts;
    if (req.method !== 'POST' && matchesEtag(req.headers['if-none-match'], wire.etag))
      res.writeHead(304, wire.notModifiedHeaders).end();
    else if (hooks.isOn('joinedHead')) sendJoined(req, res, wire, now);
    else sendPlainly(req, res, wire);

    if (counter) counter.requests += 1;
    route.counts.hits.frontLane += 1;
    statistics.count('responses', 'hit', now);
    if (hasStock('logger') && logsAccess(strapi)) writeAccessLog(strapi, req, res, now);
  }

  /**
   * Everything that Strapi's own middlewares and authentication read. Headers cannot contain line breaks, so `\n` is a
   * safe separator and `\r` marks an absent header.
   */
  #signatureOf({ method, url, headers }: IncomingMessage, body: string): string {
    const encoding = this.parts.hasStock('compression') ? (headers['accept-encoding'] ?? '\r') : '';
    return `${method} ${url}\n${headers.authorization ?? '\r'}\n${headers.origin ?? '\r'}\n${encoding}\n${body}`;
  }
}
