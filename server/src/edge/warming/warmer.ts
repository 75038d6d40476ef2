/**
 * Warming sends requests through the app in its own process, so the site need not be reachable and no other host is
 * called. It fills Strapi's cache, not a CDN's.
 */
import type { Core } from '@strapi/strapi';

import type { Settings } from '../../config';
import { schemasOf } from '../../content/schema/tables';
import { InputError, quote } from '../../core/support/errors';
import type { Row } from '../../database/session';
import type { InternalRequests } from '../../http/internal-requests';
import type { Traffic } from './traffic';
import type { WarmingRequest } from './warming-request';

/** The path and query of a URL of this app. Warming never leaves the process, so no other host can be meant. */
export function ownUrl(strapi: Core.Strapi, input: unknown): string {
  const text = typeof input === 'string' ? input.trim().replace(/#.*/, '') : '';
  const base = strapi.config.get('server.absoluteUrl', '').replace(/\/$/, '');
  const url = base && text.startsWith(`${base}/`) ? text.slice(base.length) : text;
  if (!/^\/(?![/\\])[^\p{Cc}\p{Cs}]{0,8000}$/u.test(url)) {
    throw new InputError(`${quote(input)} is not a URL of this app. Give a path, such as /api/articles.`);
  }
  return url.replace(/[^\x21-\x7e]+/gu, encodeURI);
}

/** For each of the app's content types, the URLs of its list and of each published entry, in each locale. */
async function publishedUrls(strapi: Core.Strapi): Promise<string[]> {
  const prefix = strapi.config.get('api.rest.prefix', '/api');
  const locales = strapi.plugin('i18n')?.service<{ getDefaultLocale(): Promise<string> }>('locales');
  const defaultLocale = await locales?.getDefaultLocale();
  const urls = new Set<string>();

  for (const { uid, kind, info, pluginOptions } of schemasOf(strapi).values()) {
    if (!uid.startsWith('api::')) continue;
    const where = { publishedAt: { $notNull: true } };
    for (const { documentId, locale } of (await strapi.db
      .query(uid)
      .findMany({ select: ['documentId', 'locale'], where })) as Row[]) {
      const query = pluginOptions?.i18n?.localized && locale !== defaultLocale ? `?locale=${String(locale)}` : '';
      urls.add(`${prefix}/${kind === 'singleType' ? info.singularName : info.pluralName}${query}`);
      if (kind !== 'singleType') urls.add(`${prefix}/${info.pluralName}/${String(documentId)}${query}`);
    }
  }
  return [...urls];
}

export interface Warmed extends WarmingRequest {
  readonly status: number;
  readonly isCached: boolean;
}

export class Warmer {
  constructor(
    private readonly strapi: Core.Strapi,
    private readonly internalRequests: Pick<InternalRequests, 'request'>,
    private readonly settings: Settings['edge']['warming'],
    private readonly traffic?: Pick<Traffic, 'giveWay'>,
  ) {}

  /** The URLs to warm when an operation names none. */
  async configuredUrls(): Promise<string[]> {
    const { urls = () => publishedUrls(this.strapi) } = this.settings;
    const list = typeof urls === 'function' ? await urls() : urls;
    if (!Array.isArray(list)) throw new InputError(`edge.warming.urls must return an array, but gave ${quote(list)}.`);
    return list.map((url) => ownUrl(this.strapi, url));
  }

  /** The requests for these URLs with each configured token. */
  withTokens(urls: readonly string[]): WarmingRequest[] {
    return urls.flatMap((url) => this.settings.tokens.map((_, tokenIndex) => ({ url, tokenIndex })));
  }

  /** Sends the requests in order, a bounded number at a time. */
  async warm(
    requests: readonly WarmingRequest[],
    signal: AbortSignal,
    onEach?: (result: Warmed) => void,
  ): Promise<void> {
    const remaining = requests.values();
    const work = async (): Promise<void> => {
      for (const request of remaining) {
        await this.traffic?.giveWay();
        if (signal.aborted) return;
        const answer = await this.#send(request).catch(() => ({ status: 500, isCached: false }));
        onEach?.({ ...request, ...answer });
        // On SQLite a request may never wait for I/O, and visitors must get their turn.
        await new Promise(setImmediate);
      }
    };
    await Promise.all(Array.from({ length: this.settings.concurrency }, work));
  }

  #send({ url, headers, body, tokenIndex }: WarmingRequest): ReturnType<InternalRequests['request']> {
    const token = tokenIndex === undefined ? undefined : this.settings.tokens[tokenIndex];
    return this.internalRequests.request({
      method: body === undefined ? 'GET' : 'POST',
      url,
      headers: { ...headers, ...(token && { authorization: `Bearer ${token}` }) },
      payload: body,
    });
  }
}
