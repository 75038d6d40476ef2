import { sendCached } from './cached.js';
import { TAGS_ON_A_PAGE } from './core/index.js';
import { badOption, StrapiError } from './errors.js';
import { type Answer, registerHeaders, send } from './send.js';

export interface StrapiOptions {
  /**
   * Strapi's base URL, without `/api`. The type allows `undefined` so that an unset environment variable gets a clear
   * error.
   */
  url: string | undefined;
  /** A Strapi API token. Responses that are fetched with it are shared by all visitors of the site. */
  token?: string;
  /** Headers to send with every request to Strapi. */
  headers?: Record<string, string>;
  /**
   * The most fetches that one page makes, including its layouts. Each gets an equal share of the page's limit of tags.
   * Default: 4.
   */
  fetchesPerPage?: number;
  /** The path of Strapi's GraphQL endpoint. Default: `'/graphql'`. */
  graphqlPath?: string;
}

export interface RequestOptions {
  /**
   * The most tags that this fetch may add to the page, in place of its share by `fetchesPerPage`. With 1, the response
   * can fall back to the tag that every purge includes, and is then fetched again after any edit.
   */
  maxTags?: number;
  /**
   * `false` bypasses the cache and fetches for each visitor. With `cacheComponents`, the component must then be inside
   * `<Suspense>`.
   */
  cache?: boolean;
}

export interface Strapi {
  /** Returns the body of a REST response, or `null` for a 404. Any other failure throws. */
  get<Body = unknown>(path: string, options?: RequestOptions): Promise<Body | null>;
  /** Returns the `data` of a GraphQL query. Throws if the response has `errors`. */
  graphql<Data = unknown>(query: string, variables?: Record<string, unknown>, options?: RequestOptions): Promise<Data>;
}

/** The fields of a REST or GraphQL response body that this file reads. */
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
    // The error from `Headers` quotes the header's value, which may be a secret.
    throw badOption('token', 'or one of the `headers` has a character that a header cannot hold.');
  }
}

function countOf(option: string, value: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= TAGS_ON_A_PAGE) return value;
  throw badOption(option, `must be a whole number from 1 to ${TAGS_ON_A_PAGE}, but is ${String(value)}.`);
}

/**
 * Parses a response's body, and throws a `StrapiError` for a failure. This runs outside the cached function, because
 * Next.js hides an error that is thrown there and fails the build, even if the app catches the error.
 */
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

/** Creates a Strapi client. Call it once, at the top level of a module. */
export function createStrapi(options: StrapiOptions): Strapi {
  const { fetchesPerPage = 4, graphqlPath = '/graphql' } = options;
  const base = baseOf(options.url);
  const headersId = registerHeaders(headersOf(options));
  const share = Math.floor(TAGS_ON_A_PAGE / countOf('fetchesPerPage', fetchesPerPage));

  function ask(path: string, body: string | undefined, { maxTags = share, cache = true }: RequestOptions = {}) {
    // A path without a leading slash could change the URL's host, and that host would receive the token.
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
