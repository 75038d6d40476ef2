import { expect, test } from 'vitest';

import { bootApp } from '../support/app';
import { outcomeOf } from '../support/probes';

const { http, logs } = await bootApp({
  config: { responses: { enabled: true, query: 'ignore' }, graphql: { enabled: true } },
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
