import { once } from 'node:events';
import { createServer, get } from 'node:http';

import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';

import { PopularRequests } from '../../../server/src/edge/warming/popular-requests';
import { Traffic } from '../../../server/src/edge/warming/traffic';
import { Warmer } from '../../../server/src/edge/warming/warmer';

const HOUR = 3_600_000;
afterEach(() => void vi.useRealTimers());

describe('popularity', () => {
  /** Every cached response has been invalidated by the time that it is asked about. */
  function setUp(budget, tags = []) {
    const store = { position: async () => ({ epoch: 'one', sequence: 2 }), holds: async () => false };
    const popular = new PopularRequests(store, budget);
    const validity = { since: { epoch: 'one', sequence: 1 }, tags, expiresAt: Infinity };
    return {
      visit: (url, times) => Array.from({ length: times }, () => popular.note({ url }, validity, true)).at(-1),
      invalidated: async () => (await popular.takeInvalidated({ expired: false })).map(({ url }) => url),
    };
  }

  test('fades, and the budget goes to the most popular', async () => {
    const { visit, invalidated } = setUp(3);
    visit('/earlier', 20);
    vi.setSystemTime(Date.now() + 3 * HOUR);
    visit('/twice', 2);
    visit('/now', 4);
    // As the front lane counts its hits.
    visit('/replayed', 2).requests += 10;
    expect(await invalidated()).toEqual(['/replayed', '/now', '/earlier']);
  });

  test('is forgotten in the end', async () => {
    const { visit, invalidated } = setUp(3);
    visit('/yesterday', 100);
    vi.setSystemTime(Date.now() + 24 * HOUR);
    expect(await invalidated()).toEqual([]);
  });

  test.each([1, 2])('outlasts 4,000 URLs of %i visits that would not fit the memory', async (times) => {
    const { visit, invalidated } = setUp(50, Array(100).fill('a-tag-of-a-page'.repeat(4)));
    const urls = Array.from({ length: 50 }, (_, index) => `/popular/${index}`);
    for (const url of urls) visit(url, 5);
    for (let index = 0; index < 4000; index += 1) visit(`/rare/${index}`, times);
    expect((await invalidated()).sort()).toEqual(urls.sort());
  });
});

describe('warming gives way to a visitor', () => {
  async function setUp() {
    const server = createServer().listen(0, '127.0.0.1');
    const traffic = new Traffic(server);
    traffic.start();
    onTestFinished(() => (traffic.stop(), server.closeAllConnections(), void server.close()));
    await once(server, 'listening');
    get({ host: '127.0.0.1', port: server.address().port }).on('error', () => undefined);
    const [, visitor] = await once(server, 'request');

    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const request = vi.fn(async () => ({ status: 200, isCached: true }));
    const warmer = new Warmer(undefined, { request }, { concurrency: 2, tokens: [] }, traffic);
    const warming = warmer.warm([{ url: '/' }], new AbortController().signal);
    await new Promise(setImmediate);
    expect(request).not.toHaveBeenCalled();
    return { visitor, request, warming };
  }

  test.each([
    ['until that has its answer', (visitor) => visitor.end()],
    ['for a bounded time', () => vi.runOnlyPendingTimers()],
  ])('%s', async (_, release) => {
    const { visitor, request, warming } = await setUp();
    release(visitor);
    await warming;
    expect(request).toHaveBeenCalledOnce();
  });
});
