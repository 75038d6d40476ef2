import { afterAll, expect, test } from 'vitest';

import { bootApp } from '../../support/app';
import { startCdn } from '../../support/cdn.mjs';

const cdn = await startCdn();
afterAll(cdn.stop);
const { http } = await bootApp({
  config: { responses: { enabled: true }, edge: { purgers: [cdn.purgers.fastly] } },
  register: (strapi) =>
    strapi.server.use((ctx, next) => {
      ctx.state.visit = [ctx.href, ctx.ip, ctx.get('User-Agent'), ctx.get('X-Request-Id')];
      return ctx.path === '/api/authors' && ctx.get('X-Blocked') ? ctx.forbidden() : next();
    }),
});

test('a response stays public behind a middleware that logs', async () => {
  expect((await http.get('/api/tags')).headers['cache-control']).toMatch(/^public/);
});

test('a response is private if a middleware read a header that a CDN does not tell apart', async () => {
  expect((await http.get('/api/authors').expect(200)).headers['cache-control']).toBe('private, no-cache');
});
