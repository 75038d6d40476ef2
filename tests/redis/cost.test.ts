import { expect, test } from 'vitest';

import { ARTICLE, bootApp } from '../support/app';
import { publishArticle } from '../support/content.mjs';
import { countCommands } from '../support/redis.mjs';

const app = await bootApp({ config: { sources: { [ARTICLE]: 'news' } } });
const { strapi, cache, redis } = app;

async function fill(count) {
  for (let start = 0; start < count; start += 100) {
    await Promise.all(
      Array.from({ length: 100 }, (_, index) =>
        cache.fragment({ key: [count, start + index], flags: 'news' }, () => index),
      ),
    );
  }
}

test('a publish with 50 components, and "invalidate all", send Redis nothing however much is cached', async () => {
  const { documentId } = await publishArticle(app, {
    blocks: Array(50).fill({ __component: 'blocks.quote', text: 'q' }),
  });
  const costs = [];
  for (const count of [100, 10_000]) {
    await fill(count);
    await expect.poll(() => redis.client.dbsize()).toBeGreaterThanOrEqual(count);
    const publishing = await countCommands(redis, () => strapi.documents(ARTICLE).publish({ documentId }));
    costs.push([publishing, await countCommands(redis, () => cache.invalidateAll())]);
  }
  expect(costs.flat()).toEqual([{}, {}, {}, {}]);
});
