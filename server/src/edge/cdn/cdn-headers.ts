import type { Settings } from '../../config';
import type { Context } from '../../http/koa';
import { type EdgeResponse, FORMAT_HEADERS, LIFETIME_HEADERS } from '../public-response';
import type { Purger } from '../types';
import { type EdgeTags, TAG_LENGTH } from './edge-tags';

/** Netlify keeps 500 tags of a response, the fewest of the built-in services. */
const MOST_TAGS = 500;

function capped(directives: string, seconds: number): string {
  return directives.replace(
    /\b((?:s-maxage|max-age)=)(\d+)/gi,
    (_, name: string, value: string) => name + Math.min(Number(value), seconds),
  );
}

/** Says in each response whether a CDN may keep it, for how long, and under which tags. */
export class CdnHeaders {
  readonly #headers: ReadonlyMap<string, string>;
  readonly #room: number;

  constructor(
    private readonly settings: Settings['edge'],
    purgers: readonly Purger[],
    private readonly edgeTags: EdgeTags,
  ) {
    this.#headers = new Map(purgers.flatMap(({ header }) => (header ? [[header.name, header.separator]] : [])));
    const bytesPerTag = [...this.#headers.values()].reduce((sum, separator) => sum + TAG_LENGTH + separator.length, 0);
    this.#room = Math.min(MOST_TAGS, Math.floor(settings.headerSize / bytesPerTag));
  }

  /** Sets the tag headers. A private response gets them too, for a front end that tags what it makes of it. */
  tag(ctx: Context, { tags }: EdgeResponse): void {
    const fitted = this.edgeTags.fit(tags, this.#room);
    for (const [name, separator] of this.#headers) ctx.set(name, fitted.join(separator));
  }

  /** Lets CDNs keep the response for this long, unless the app has set a lifetime of its own. */
  share(ctx: Context, lifetimeMs: number): void {
    const seconds = Math.floor(lifetimeMs / 1000);
    for (const name of ['Authorization', ...FORMAT_HEADERS]) ctx.vary(name);
    if (seconds <= 0 || LIFETIME_HEADERS.some((name) => ctx.res.hasHeader(name))) return;

    ctx.set('Cache-Control', capped(this.settings.cacheControl, seconds));
    ctx.set('CDN-Cache-Control', capped(this.settings.cdnCacheControl, seconds));
  }

  /** For a response that no purge can be relied on to reach, whatever the app has said. */
  forbid(ctx: Context): void {
    ctx.set('Cache-Control', 'private, no-store');
    ctx.remove('CDN-Cache-Control');
  }

  /** Some CDNs keep a response that has no `Cache-Control`, and no purge would reach it. */
  keepPrivate(ctx: Context): void {
    if (!ctx.headerSent && !ctx.res.hasHeader('Cache-Control')) ctx.set('Cache-Control', 'private, no-cache');
  }
}
