/**
 * A caller's token and cookies are never stored. So a response is warmed only if its caller was anonymous or sent one
 * of `edge.warming.tokens`, and it depends on no cookie and on no sent header outside `REPEATABLE`.
 */
import { digest } from '../../core/support/digest';
import { isRecord } from '../../core/support/guards';
import type { Context } from '../../host/koa';
import { headerOf } from '../../host/request/input';
import type { Sending } from '../../http/finish';
import { APOLLO_HEADERS } from '../../http/graphql/apollo-plugin';
import { KEYED_BY_CDN } from '../public-response';

/** A request that warming can send. It holds no credential. */
export interface WarmingRequest {
  readonly url: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** The body of a GraphQL query that was sent by POST. */
  readonly body?: string;
  /** Which of the configured tokens to send it with. */
  readonly tokenIndex?: number;
}

/** Headers that select a response's format. Any other header might identify the caller, and is never kept. */
const REPEATABLE = new Set([...KEYED_BY_CDN, ...APOLLO_HEADERS, 'accept-language']);

/** Adds a request with no headers for each URL, unless there is one already. */
export function withUrls(requests: readonly WarmingRequest[], urls: Iterable<string>): WarmingRequest[] {
  const isBare = ({ headers = {}, tokenIndex }: WarmingRequest): boolean =>
    tokenIndex === undefined && Object.keys(headers).length === 0;
  const present = new Set(requests.filter(isBare).map(({ url }) => url));
  return [...requests, ...[...urls].filter((url) => !present.has(url)).map((url) => ({ url }))];
}

function bodyOf({ method, request }: Context): string | undefined {
  const body: unknown = 'body' in request ? request.body : undefined;
  if (method !== 'POST' || !isRecord(body)) return undefined;
  const { query, variables, operationName, extensions } = body;
  return JSON.stringify({ query, variables, operationName, extensions });
}

/** Works out how to ask for a cached answer again. */
export class WarmingRequests {
  /** Digests, so that the time a comparison takes reveals nothing about a token. */
  readonly #authorizations: readonly string[];

  constructor(tokens: readonly string[]) {
    this.#authorizations = tokens.map((token) => digest(`Bearer ${token}`));
  }

  /**
   * `undefined` if repeating the request would need the caller's own data, such as a cookie or an unconfigured token.
   */
  of(ctx: Context, { answer, readBefore, route: { isGraphql } }: Sending): WarmingRequest | undefined {
    const authorization = ctx.get('Authorization').replace(/^bearer +/i, 'Bearer ');
    const tokenIndex = authorization ? this.#authorizations.indexOf(digest(authorization)) : undefined;
    if (tokenIndex === -1) return undefined;

    const read = [...answer.response.inputs, ...readBefore].flatMap((input) => headerOf(input) ?? []);
    const sent = [...read, ...(isGraphql ? APOLLO_HEADERS : [])]
      .filter((name) => name !== 'authorization' && ctx.headers[name] !== undefined)
      .sort();
    if (!sent.every((name) => REPEATABLE.has(name))) return undefined;

    const headers = Object.fromEntries(sent.map((name) => [name, ctx.get(name)]));
    return { url: ctx.originalUrl, headers, body: bodyOf(ctx), tokenIndex };
  }
}
