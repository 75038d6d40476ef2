import { expect, test } from 'vitest';

import { bootApp } from '../../support/app';
import { outcomeOf } from '../../support/probes';

const { http, logs } = await bootApp({
  config: { responses: { enabled: true, query: 'ignore', include: [/visible/] }, graphql: { enabled: true } },
  middlewares: (stock) => [...stock, 'global::scope'],
  register: (strapi) =>
    strapi.get('middlewares').set('global::scope', () => (ctx, next) => {
      if (ctx.get('X-Scope')) ctx.query.scope = ctx.get('X-Scope');
      return next();
    }),
  routes: {
    '/visible': [(ctx) => ({ ...ctx.query }), { middlewares: [(ctx, next) => ((ctx.query.visible = 'true'), next())] }],
  },
  plugins: { graphql: { enabled: false } },
});

test("an ignored query string shapes nobody's answer", async () => {
  const filtered = await http.get('/api/articles?filters[slug]=comet');
  const plain = await http.get('/api/articles');
  expect([outcomeOf(plain), plain.text, plain.body.data.length]).toEqual(['HIT', filtered.text, 3]);
  expect(outcomeOf(await http.get('/api/articles?status=draft'))).toBe('draft');
});

test('the plugin boots without the GraphQL plugin, and says so', () => {
  expect(logs.join()).toContain('the GraphQL plugin is not installed');
});

test('what middlewares add to the query is never dropped with it', async () => {
  for (const url of ['/api/visible?x=1', '/api/visible'])
    expect((await http.get(url)).body).toEqual({ visible: 'true' });
  expect((await http.get('/api/visible?x=1').set('X-Scope', 'mine')).body).toMatchObject({
    visible: 'true',
    scope: 'mine',
  });
});
