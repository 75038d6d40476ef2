import { sendCached } from './cached.js';
import { TAGS_ON_A_PAGE } from './core/index.js';
import { badOption, StrapiError } from './errors.js';
import { type Answer, registerHeaders, send } from './send.js';

export interface StrapiOptions {
  /** Where Strapi is, without `/api`. It takes `undefined` so that a missing variable gets a clear error. */
  url: string | undefined;
  /** An API token. What is fetched with it is shared by all visitors of the site. */
  token?: string;
  /** Sent with every request. */
  headers?: Record<string, string>;
  /** The most fetches that one page makes, with its layouts. They share the page's tags equally. Default: 4. */
  fetchesPerPage?: number;
  /** Default: `'/graphql'`. */
  graphqlPath?: string;
}

export interface RequestOptions {
  /** Replaces this fetch's share of the page's tags. With 1 it takes no room, and is fetched again after any edit. */
  maxTags?: number;
  /** `false` fetches for each visitor. With `cacheComponents`, the component must then be inside `<Suspense>`. */
  cache?: boolean;
}

export interface Strapi {
  /** The body of a REST answer, or `null` for a 404. Any other failure throws. */
  get<Body = unknown>(path: string, options?: RequestOptions): Promise<Body | null>;
  /** The `data` of a query. It throws if the answer has `errors`. */
  graphql<Data = unknown>(query: string, variables?: Record<string, unknown>, options?: RequestOptions): Promise<Data>;
}

/** Both kinds of answer, as far as this file looks into them. */
interface Envelope {
  data?: unknown;
  error?: { message?: string };
  errors?: { message?: string }[];
}

function baseOf(url: string | undefined): string {
  const parsed = url && URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password || parsed.search)
    throw badOption('url', 'must be the http:// or https:// address of Strapi, with no user name or query.');
  return parsed.origin + parsed.pathname.replace(/\/$/, '');
}

function headersOf({ token, headers }: StrapiOptions): Headers {
  try {
    const all = new Headers(headers);
    if (!all.has('Accept')) all.set('Accept', 'application/json');
    if (token) all.set('Authorization', `Bearer ${token}`);
    return all;
  } catch {
    // The original error quotes the value, which may be a secret.
    throw badOption('token', 'or one of the `headers` has a character that a header cannot hold.');
  }
}

function countOf(option: string, value: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= TAGS_ON_A_PAGE) return value;
  throw badOption(option, `must be a whole number from 1 to ${TAGS_ON_A_PAGE}, but is ${String(value)}.`);
}

/** Throws out here and not in the cached function, whose errors Next.js hides and fails the build for, caught or not. */
function bodyOf(path: string, { status, text }: Answer): Envelope | null {
  const fail = (cause: string | undefined, body: unknown): StrapiError =>
    new StrapiError(`Strapi answered ${path.split('?', 1)[0]} with HTTP ${status}: ${cause}`, status, body);
  let body: Envelope | null;
  try {
    body = JSON.parse(text) as Envelope | null;
  } catch {
    throw fail('The body is not JSON.', text);
  }
  if (status >= 300) throw fail((body?.error ?? body?.errors?.[0])?.message ?? 'It gave no reason.', body);
  return body;
}

/** Call it once, at the top of a module. */
export function createStrapi(options: StrapiOptions): Strapi {
  const { fetchesPerPage = 4, graphqlPath = '/graphql' } = options;
  const base = baseOf(options.url);
  const headersId = registerHeaders(headersOf(options));
  const share = Math.floor(TAGS_ON_A_PAGE / countOf('fetchesPerPage', fetchesPerPage));

  function ask(path: string, body: string | undefined, { maxTags = share, cache = true }: RequestOptions = {}) {
    // Anything else could change the host, which would then get the token.
    if (!path.startsWith('/')) throw badOption('path', 'must begin with a slash, as in /api/articles.');
    const request = { url: base + path, headersId, body };
    return cache ? sendCached(request, countOf('maxTags', maxTags)) : send(request);
  }

  return {
    async get<Body>(path: string, requestOptions?: RequestOptions) {
      const answer = await ask(path, undefined, requestOptions);
      return answer.status === 404 ? null : (bodyOf(path, answer) as Body);
    },

    async graphql<Data>(query: string, variables?: Record<string, unknown>, requestOptions?: RequestOptions) {
      const answer = await ask(graphqlPath, JSON.stringify({ query, variables }), requestOptions);
      const body = bodyOf(graphqlPath, answer);
      const [error] = body?.errors ?? [];
      if (error) throw new StrapiError(`A GraphQL query failed: ${error.message}`, answer.status, body);
      return body?.data as Data;
    },
  };
}
