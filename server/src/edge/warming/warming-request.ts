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
  /** Of a GraphQL query by POST. */
  readonly body?: string;
  /** Which of the configured tokens to send it with. */
  readonly tokenIndex?: number;
}

/** They choose among the forms of an answer. Any other header might say who the caller is, and is never kept. */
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
  /** Digests, so that the time which a comparison takes says nothing of a token. */
  readonly #authorizations: readonly string[];

  constructor(tokens: readonly string[]) {
    this.#authorizations = tokens.map((token) => digest(`Bearer ${token}`));
  }

  /** `undefined` if that would take something of the caller's own, such as a cookie or a token that is not configured. */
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
