import { expect, test } from 'vitest';

import { bootApp } from '../../support/app';
import { outcomeOf } from '../../support/probes';

const { http, cache } = await bootApp({ config: { store: 'none', responses: { enabled: true } } });

test('the none store caches no fragment, Twig block or response', async () => {
  const runs = [await cache.fragment({ key: 'a' }, () => 1), await cache.fragment({ key: 'a' }, () => 2)];
  const pages = [(await http.get('/api/page').expect(200)).text, (await http.get('/api/page')).text];
  expect([runs, pages[0] === pages[1], outcomeOf(await http.get('/api/tags'))]).toEqual([[1, 2], false, 'no-store']);
  await expect(cache.invalidateAll()).resolves.toBeUndefined();
});
