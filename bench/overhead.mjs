import assert from 'node:assert/strict';

import { inParallel } from '../tests/support/parallel.mjs';
import { median, printTable } from './report.mjs';
import { startStrapi } from './servers.mjs';

const NAMES = ['no cache', 'Cache Flag'];
const WARM_UP = 4;
const ROUNDS = 15;
const URLS = [
  ['1 KB', 96, (id) => `/api/articles/${id}?locale=en`],
  ['60 KB', 16, () => '/api/articles?populate=*&pagination[pageSize]=27'],
];
let sent = 0;

/** Strapi ignores the parameter `n`, and it makes each URL new to the cache. */
async function timeOfMiss({ origin }, urls, clients) {
  const start = performance.now();
  await inParallel(clients, urls, async (url) => {
    const response = await fetch(`${origin}${url}&n=${(sent += 1)}`);
    await response.arrayBuffer();
    assert.ok(response.ok && [null, 'MISS'].includes(response.headers.get('x-cache')));
  });
  return (performance.now() - start) / urls.length;
}

export async function measureOverhead({ ids }) {
  const servers = [];
  for (const name of NAMES) servers.push(await startStrapi(name));

  const rows = [];
  for (const app of ['stock', 'with a document middleware']) {
    if (app !== 'stock') for (const server of servers) await server.call('addDocumentMiddleware');
    for (const [size, count, urlOf] of URLS) {
      const times = servers.map(() => []);
      for (let round = 0; round < WARM_UP + ROUNDS; round += 1) {
        // The order varies, since one server's leftover work (garbage, disk writes) slows the next.
        for (const index of round % 2 ? [0, 1] : [1, 0])
          times[index].push(await timeOfMiss(servers[index], ids.slice(0, count).map(urlOf), 8));
      }
      const [base, ours] = times.map((list) => median(list.slice(WARM_UP)));
      rows.push([`${size}, ${app}`, base.toFixed(2), ours.toFixed(2), (ours / base).toFixed(2)]);
    }
  }
  await Promise.all(servers.map((server) => server.stop()));
  printTable('Milliseconds for each miss, with eight at once', [['', ...NAMES, 'Ratio'], ...rows]);
}
