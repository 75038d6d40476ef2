import type { Settings } from '../../config';
import type { Context } from '../../host/koa';
import { APOLLO_HEADERS } from '../../http/graphql/apollo-plugin';
import { type EdgeResponse, FORMAT_HEADERS, LIFETIME_HEADERS } from '../public-response';
import type { Purger } from '../types';
import { type EdgeTags, TAG_LENGTH } from './edge-tags';
import { sharedLifetimes } from './shared-lifetimes';

/** For a purger that does not say how many tags its service keeps. */
const DEFAULT_MAX_TAGS = 500;

/**
 * Shorter lists of wider tags, any one of which can replace the full list. A front end's page that is made of several
 * responses may have no room for the full lists. Their bytes are reserved out of `edge.headerSize`.
 */
const FEWER_TAGS = 'Cache-Flag-Fewer-Tags';
const SMALLER_ROOMS = [30, 15, 7];
const FEWER_TAGS_BYTES = SMALLER_ROOMS.reduce((sum, room) => sum + room * (TAG_LENGTH + 1), 0);

/** Until when a front end may keep the response. A date, unlike a max-age, stays correct however long a CDN kept it. */
const EXPIRES = 'Cache-Flag-Expires';
const LAST_DATE = Date.UTC(9999, 0);
/** Tells a front end not to build a page that all visitors share from the response. */
const PERSONAL = 'Cache-Flag-Personal';

const LIFETIME = /\b((?:s-maxage|max-age)=)(\d+)/gi;

const capped = (directives: string, seconds: number): string =>
  directives.replace(LIFETIME, (_, name: string, value: string) => name + Math.min(Number(value), seconds));

/** Says in each response whether a CDN or a front end may keep it, for how long, and under which tags. */
export class CdnHeaders {
  readonly #headers: ReadonlyMap<string, string>;
  readonly #lifetimes: ReadonlyMap<string, string>;
  readonly #lifetimeNames: readonly string[];
  readonly #hasFrontEnd: boolean;
  readonly #room: number;

  constructor(
    settings: Settings['edge'],
    purgers: readonly Purger[],
    private readonly edgeTags: EdgeTags,
    private readonly staleIfErrorMs = 0,
  ) {
    this.#headers = new Map(purgers.flatMap(({ header }) => (header ? [[header.name, header.separator]] : [])));
    this.#lifetimes = sharedLifetimes(settings, purgers);
    this.#lifetimeNames = [...LIFETIME_HEADERS, ...this.#lifetimes.keys()];
    this.#hasFrontEnd = purgers.some(({ isFrontEnd }) => isFrontEnd);

    const bytes = settings.headerSize - (this.#hasFrontEnd ? FEWER_TAGS_BYTES : 0);
    const bytesPerTag = [...this.#headers.values()].reduce((sum, separator) => sum + TAG_LENGTH + separator.length, 0);
    this.#room = Math.min(
      Math.floor(bytes / bytesPerTag),
      ...purgers.map(({ maxTags }) => maxTags ?? DEFAULT_MAX_TAGS),
    );
  }

  /** Sets the tag headers. A private response gets them too, so that a front end can tag the pages built from it. */
  tag(ctx: Context, { tags }: EdgeResponse): void {
    const fit = this.edgeTags.ofResponse(tags);
    let fitted = fit(this.#room);
    for (const [name, separator] of this.#headers) ctx.set(name, fitted.join(separator));
    if (!this.#hasFrontEnd) return;

    const lists: string[] = [];
    for (const room of SMALLER_ROOMS) {
      if (fitted.length <= room) continue;
      fitted = fit(room);
      lists.push(fitted.join(','));
    }
    if (lists.length > 0) ctx.set(FEWER_TAGS, lists.join(';'));
  }

  /** Lets a front end keep the response, public or not, unless the app has forbidden that. */
  allowFrontEnds(ctx: Context, { expiresAt, isPersonal }: EdgeResponse): void {
    // `no-cache` is meant for browsers.
    const isForbidden = LIFETIME_HEADERS.some((name) =>
      /\b(?:private|no-store)\b/i.test(String(ctx.res.getHeader(name))),
    );
    if (!this.#hasFrontEnd || isForbidden || ctx.res.hasHeader('Set-Cookie')) return;
    ctx.set(EXPIRES, new Date(Math.min(expiresAt, LAST_DATE)).toISOString());
    if (isPersonal) ctx.set(PERSONAL, 'true');
  }

  /** Lets CDNs keep the response until shortly before it expires, unless the app has set a lifetime of its own. */
  share(ctx: Context, { variesBy, expiresAt, hardExpiresAt }: EdgeResponse, marginMs: number, isGraphql = false): void {
    const lifetimeMs = expiresAt - Date.now() - marginMs;
    const seconds = Math.floor(lifetimeMs / 1000);
    for (const name of ['Authorization', ...FORMAT_HEADERS, ...variesBy, ...(isGraphql ? APOLLO_HEADERS : [])])
      ctx.vary(name);
    if (seconds <= 0 || this.#lifetimeNames.some((name) => ctx.res.hasHeader(name))) return;

    for (const [name, directives] of this.#lifetimes) {
      const fresh = capped(directives, seconds);
      const longest = Math.max(0, ...[...fresh.matchAll(LIFETIME)].map(([, , value]) => Number(value)));
      const grace = Math.floor(
        Math.min(this.staleIfErrorMs, hardExpiresAt - Date.now() - marginMs - longest * 1000) / 1000,
      );
      // A header without a lifetime above 0 is meant for browsers, and gets no `stale-if-error`.
      const hasGrace = grace > 0 && longest > 0 && !fresh.includes('stale-if-error');
      ctx.set(name, hasGrace ? `${fresh}, stale-if-error=${grace}` : fresh);
    }
  }

  /** Forbids caching, overriding the app's headers. For a response that a purge might not reach. */
  forbid(ctx: Context): void {
    for (const name of this.#lifetimeNames) ctx.remove(name);
    ctx.set('Cache-Control', 'private, no-store');
  }

  /**
   * Some CDNs keep a response that has no `Cache-Control`, and no purge would reach it. For GraphQL, `no-store` is the
   * value that Apollo itself sends.
   */
  keepPrivate(ctx: Context, isGraphql = false): void {
    if (!ctx.headerSent && !ctx.res.hasHeader('Cache-Control'))
      ctx.set('Cache-Control', isGraphql ? 'no-store' : 'private, no-cache');
  }
}
