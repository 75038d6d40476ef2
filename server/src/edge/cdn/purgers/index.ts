/**
 * The built-in purgers. Some of their limits are documented by the services, and others are cautious guesses. See
 * docs/edge.md.
 */
import { createHmac } from 'node:crypto';

import { z } from 'zod';

import type { PurgerSettings } from '../../../config/edge';
import { PurgeError } from '../../errors';
import type { Purger, Rate } from '../../types';
import { type Caller, callerOver, type Fetch } from './call';
import { cloudfront } from './cloudfront';

type Of<Type> = Extract<PurgerSettings, { type: Type }>;

function varnish({ name, url, method, header }: Of<'varnish'>, { call }: Caller): Purger {
  return {
    name,
    header: { name: 'xkey', separator: ' ' },
    // Varnish does not limit the number of tags, but accepts only 8 KB in one header.
    maxTags: 700,
    batchSize: 400,
    ignoresFlags: true,
    purge: async ({ tags, signal }) =>
      void (await call(url, { method, headers: { [header]: tags.join(' ') }, signal })),
  };
}

const CLOUDFLARE_RATES: Record<Of<'cloudflare'>['plan'], Rate> = {
  free: { perSecond: 5 / 60, burst: 25 },
  pro: { perSecond: 5, burst: 25 },
  business: { perSecond: 10, burst: 50 },
  enterprise: { perSecond: 50, burst: 500 },
};
const CloudflareSuccess = z.object({ success: z.literal(true) });

function cloudflare({ name, apiUrl, token, zoneId, plan }: Of<'cloudflare'>, { postJson }: Caller): Purger {
  const url = new URL(`/client/v4/zones/${zoneId}/purge_cache`, apiUrl);
  return {
    name,
    header: { name: 'Cache-Tag', separator: ',' },
    lifetimeHeader: 'Cloudflare-CDN-Cache-Control',
    maxTags: 1000,
    batchSize: 100,
    ignoresFlags: true,
    rate: CLOUDFLARE_RATES[plan],
    // Cloudflare's answer only means that the purge is accepted. Half of all purges take effect within 150 ms.
    takesEffectMs: 1000,
    secrets: [token],
    async purge({ tags, signal }) {
      const answer = await postJson(url, { Authorization: `Bearer ${token}` }, { tags }, signal);
      // Cloudflare has been seen to report its rate limit with status 200.
      if (!CloudflareSuccess.safeParse(JSON.parse(answer)).success) throw new PurgeError(answer);
    },
  };
}

function fastly({ name, apiUrl, token, serviceId }: Of<'fastly'>, { postJson }: Caller): Purger {
  const url = new URL(`/service/${serviceId}/purge`, apiUrl);
  return {
    name,
    header: { name: 'Surrogate-Key', separator: ' ' },
    lifetimeHeader: 'Surrogate-Control',
    // As many tags as fit Fastly's 16 KB header limit.
    maxTags: 1400,
    batchSize: 256,
    ignoresFlags: true,
    // The rate and the burst together stay under 100,000 keys an hour.
    rate: { perSecond: 25, burst: 10_000, counts: 'tags' },
    secrets: [token],
    purge: async ({ tags, signal }) =>
      void (await postJson(url, { 'Fastly-Key': token }, { surrogate_keys: tags }, signal)),
  };
}

function netlify({ name, apiUrl, token, siteId }: Of<'netlify'>, { postJson }: Caller): Purger {
  const url = new URL('/api/v1/purge', apiUrl);
  return {
    name,
    header: { name: 'Netlify-Cache-Tag', separator: ',' },
    lifetimeHeader: 'Netlify-CDN-Cache-Control',
    maxTags: 500,
    batchSize: 100,
    ignoresFlags: true,
    // Netlify allows two purges of one tag in five seconds, and the catch-all tags are in every purge.
    rate: { perSecond: 1 / 2.7, burst: 1 },
    secrets: [token],
    purge: async ({ tags, signal }) =>
      void (await postJson(url, { Authorization: `Bearer ${token}` }, { site_id: siteId, cache_tags: tags }, signal)),
  };
}

/** Signed as in Standard Webhooks 1.0.0. */
function webhook({ name, url, secret, tagsPerSecond }: Of<'webhook'>, { call }: Caller): Purger {
  // One second can see a full burst plus a second's refill, so each gets half of the allowance.
  const half = tagsPerSecond / 2;
  const encodedKey = secret.slice('whsec_'.length);
  const { pathname, search } = new URL(url);
  return {
    name,
    header: { name: 'Cache-Flag-Tags', separator: ',' },
    isFrontEnd: true,
    // The most tags that Next.js keeps for one fetch.
    maxTags: 128,
    batchSize: Math.min(200, Math.ceil(half)),
    rate: { perSecond: half, burst: half, counts: 'tags' },
    // Hook URLs often hold a secret of their own.
    secrets: [encodedKey, search.slice(1), pathname.length > 16 ? pathname : ''],
    async purge({ id, tags, flags, all, signal }) {
      const now = new Date();
      const timestamp = String(Math.floor(now.getTime() / 1000));
      const body = JSON.stringify({ type: 'cache-flag.purge', timestamp: now, data: { tags, flags, all } });
      const signature = createHmac('sha256', Buffer.from(encodedKey, 'base64'))
        .update(`${id}.${timestamp}.${body}`)
        .digest('base64');
      const headers = {
        'Content-Type': 'application/json',
        'webhook-id': id,
        'webhook-timestamp': timestamp,
        'webhook-signature': `v1,${signature}`,
      };
      await call(url, { headers, body, signal });
    },
  };
}

function builtIn(settings: PurgerSettings, proxied: Fetch | undefined): Purger {
  const send = settings.proxy ? proxied : fetch;
  const caller = callerOver(send ?? fetch);
  switch (settings.type) {
    case 'varnish':
      return varnish(settings, caller);
    case 'cloudflare':
      return cloudflare(settings, caller);
    case 'cloudfront':
      return cloudfront(settings, send);
    case 'fastly':
      return fastly(settings, caller);
    case 'netlify':
      return netlify(settings, caller);
    case 'webhook':
      return webhook(settings, caller);
  }
}

/** `proxied` fetches through the app's proxy, if it has one. */
export function createPurger(settings: PurgerSettings | Purger, proxied?: Fetch): Purger {
  return 'purge' in settings ? settings : { ...builtIn(settings, proxied), repeatAfter: settings.repeatAfter / 1000 };
}
