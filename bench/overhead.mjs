import assert from 'node:assert/strict';

import { median, printTable, verdict } from './report.mjs';
import { startStrapi } from './servers.mjs';

const NAMES = ['no cache', 'Cache Flag', 'Cache Flag, Redis'];
const WARM_UP = 100;
const SAMPLES = 300;

export async function measureOverhead({ ids }) {
  const servers = [];
  for (const name of NAMES) servers.push(await startStrapi(name));

  // Strapi ignores the parameter `n`, and it makes each URL new to the cache.
  const miss =
    (url) =>
    async ({ origin }, n) => {
      const start = performance.now();
      const response = await fetch(`${origin}${url(n)}&n=${n}`);
      await response.arrayBuffer();
      assert.ok(response.ok && response.headers.get('x-cache') !== 'HIT');
      return performance.now() - start;
    };
  const actions = {
    'A miss, 1 KB': miss((n) => `/api/articles/${ids[n]}?locale=en`),
    'A miss, 60 KB': miss(() => '/api/articles?populate=*&pagination[pageSize]=27'),
    'A publish': (server, n) => server.call('publish', ids[n]),
  };

  const rows = [];
  for (const [name, action] of Object.entries(actions)) {
    const times = servers.map(() => []);
    for (let n = 0; n < WARM_UP + SAMPLES; n += 1) {
      // The order varies, since one server's leftover work (garbage, disk writes) slows the next.
      const order = [...servers.keys()].map((place) => (n + (n % 2 ? place : servers.length - place)) % servers.length);
      for (const index of order) times[index].push(await action(servers[index], n));
    }
    const [base, ...others] = times.map((list) => median(list.slice(WARM_UP)));
    const cell = (time) =>
      `${time.toFixed(2)} (${time < base ? '' : '+'}${(100 * (time / base - 1)).toFixed(0)}%: ${verdict(time <= 1.1 * base)})`;
    rows.push([name, base.toFixed(2), ...others.map(cell)]);
  }
  await Promise.all(servers.map((server) => server.stop()));
  printTable('Milliseconds for a miss and a publish (target: at most 10% more)', [['', ...NAMES], ...rows]);
}
