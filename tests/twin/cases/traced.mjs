/** An app with a tracer, compression, and middlewares that have no name. */
import { createHash } from 'node:crypto';

import handovers from './handovers.mjs';
import requests from './requests.mjs';

export const [audit, guard] = [
  (_, next) => next().then(),
  (ctx, next) => (ctx.get('X-Deny') ? ctx.forbidden() : next()),
];

/** As the last release named a function without a name. */
export const releasedName = (source) =>
  `anonymous-${createHash('sha256').update(source).digest('base64url').slice(0, 8)}`;

let wrapperName;

export function register(strapi) {
  const compression = { name: 'strapi::compression', config: { threshold: 0, br: false } };
  strapi.config.set('middlewares', [...strapi.config.get('middlewares'), compression]);
  for (const middleware of [audit, guard]) strapi.server.use(middleware);

  const [wrapped] = strapi.server.app.middleware.slice(-1);
  wrapperName = wrapped === guard ? undefined : releasedName(wrapped.toString());
}

export default {
  ...handovers,
  ...requests,

  async names({ strapi, note, check, logs, isCached, results }) {
    note(wrapperName);
    check(wrapperName !== undefined, true);
    results.wrapperName = wrapperName;
    results.logs = logs;
    if (isCached)
      results.blocker = (await strapi.plugin('cache-flag').service('operations').status()).frontLane.blocker;
  },

  async 'a guard and compression'({ get, warm, check }) {
    for (const encoding of ['gzip', 'identity']) {
      const { headers } = await warm('/tags?sort=name', { 'accept-encoding': encoding });
      check(headers.etag?.startsWith('W/'), true);
      await get('/tags?sort=name', { 'accept-encoding': encoding, 'x-deny': '1' });
    }
  },

  async 'spans of the app’s own'({ strapi, code, get }) {
    code.middleware = (ctx, next) => globalThis.inSpan(async () => ctx.get('User-Agent') + (await next()));
    code.handler = () => globalThis.inSpan(() => strapi.db.query('api::tag.tag').count());
    await get('/guarded/:id', { 'user-agent': 'ann' }, 'MISS');
    await get('/guarded/:id', { 'user-agent': 'bob' }, 'HIT');
  },
};
