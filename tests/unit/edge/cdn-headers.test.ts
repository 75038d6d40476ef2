import { expect, test } from 'vitest';

import { parseConfig } from '../../../server/src/config';
import { CdnHeaders } from '../../../server/src/edge/cdn/cdn-headers';
import { createPurger } from '../../../server/src/edge/cdn/purgers';
import { WEBHOOK_SECRET } from '../../support/cdn.mjs';
import { createContext } from '../../support/koa-context.mjs';
import { createEdgeTags } from '../../support/schema';

const url = 'http://127.0.0.1';
const webhook = { type: 'webhook', url, secret: WEBHOOK_SECRET };
const netlify = { type: 'netlify', apiUrl: url, siteId: 'site', token: 'token' };
const own = { name: 'own', header: { name: 'Own-Tags', separator: ',' }, purge: async () => undefined };

function headersAfter(config, act) {
  const { edge } = parseConfig({ edge: config });
  const ctx = createContext();
  act(
    new CdnHeaders(
      edge,
      edge.purgers.map((purger) => createPurger(purger)),
      createEdgeTags(),
    ),
    ctx,
  );
  const { vary, ...headers } = ctx.response.headers;
  return headers;
}

const UNSHARED = { 'cache-control': 'public, max-age=0, must-revalidate' };
const SHARED = { 'cache-control': 'public, max-age=0, s-maxage=86400', 'cdn-cache-control': 'public, max-age=86400' };

test.each([
  ['nobody, with only a webhook', { purgers: [webhook] }, UNSHARED],
  ['one CDN, by its own header', { purgers: [netlify] }, { ...UNSHARED, 'netlify-cdn-cache-control': 'max-age=86400' }],
  ['all, for Varnish', { purgers: [webhook, { type: 'varnish', url }] }, SHARED],
  ["all, for the app's own purger", { purgers: [own] }, SHARED],
  ['whom the config names', { purgers: [webhook], cacheControl: 's-maxage=9' }, { 'cache-control': 's-maxage=9' }],
  [
    'a CDN as the config says',
    { purgers: [netlify], cdnCacheControl: 'max-age=9' },
    { ...SHARED, 'cdn-cache-control': 'max-age=9' },
  ],
])('a shared lifetime goes to %s', (_, config, expected) => {
  expect(headersAfter(config, (headers, ctx) => headers.share(ctx, { variesBy: [], expiresAt: Infinity }, 0))).toEqual(
    expected,
  );
});

test.each([
  [40, 40],
  [41, 2],
])('under a smallest cap of 40, %i flags give %i tags', (count, expected) => {
  const tags = Array.from({ length: count }, (_, index) => `flag-${index}`);
  const sent = headersAfter({ purgers: [netlify, { ...own, maxTags: 40 }] }, (headers, ctx) =>
    headers.tag(ctx, { tags }),
  );
  expect(sent['netlify-cache-tag'].split(',')).toHaveLength(expected);
});
