import assert from 'node:assert/strict';

import { median, printTable, verdict, whole } from './report.mjs';
import { NAMES, startBare, startStrapi } from './servers.mjs';
import { wrk } from './wrk.mjs';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
const SECONDS = 2;

export async function measureHits({ ids, token }) {
  const urls = { '1 KB': `/api/articles/${ids[0]}`, '60 KB': '/api/articles?populate=*&pagination[pageSize]=27' };
  const callers = { anonymous: {}, token: { Authorization: `Bearer ${token}` } };
  const cases = Object.keys(urls).flatMap((size) =>
    Object.keys(callers).map((caller) => ({ name: `${size}, ${caller}`, url: urls[size], headers: callers[caller] })),
  );

  const servers = {};
  for (const name of NAMES) servers[name] = await startStrapi(name);
  servers['Cache Flag, access log on'] = await startStrapi('Cache Flag', { logLevel: 'http' });
  for (const name of ['plugin-rest-cache', 'Cache Flag'])
    servers[`${name}, custom middleware`] = await startStrapi(name, { middleware: true });

  const textOf = async (server, { url, headers }) => (await fetch(server.origin + url, { headers })).text();
  for (const item of cases) item.truth = await textOf(servers['no cache'], item);
  const anonymous = cases.filter(({ name }) => name.endsWith('anonymous'));
  servers['bare Node'] = await startBare(Object.fromEntries(anonymous.map(({ url, truth }) => [url, truth])));

  // Round by round, so that a slow minute of the machine falls on all of them. Round 0 warms up.
  const rates = {};
  for (let round = 0; round <= ROUNDS; round += 1) {
    for (const [name, server] of Object.entries(servers)) {
      for (const item of cases) {
        const rate = await wrk(server.origin + item.url, item.headers, round === 0 ? 1 : SECONDS);
        if (name !== 'bare Node') assert.equal(await textOf(server, item), item.truth, `${name}: ${item.name}`);
        if (round > 0) ((rates[name] ??= {})[item.name] ??= []).push(rate);
      }
    }
  }
  await Promise.all(Object.values(servers).map((server) => server.stop()));

  const rate = (name, item) => median(rates[name][item]);
  const columns = cases.map(({ name }) => name);
  printTable(`Hits a second (bodies of ${anonymous.map(({ truth }) => whole(truth.length)).join(' and ')} bytes)`, [
    ['', ...columns],
    ...Object.keys(servers).map((name) => [name, ...columns.map((item) => whole(rate(name, item)))]),
  ]);

  // The peers bypass with a token, so their anonymous rate is the one to beat.
  const target = (name, other, least) => {
    const ratios = columns.map(
      (item) => rate(name, item) / rate(other, other === 'bare Node' ? item : item.replace('token', 'anonymous')),
    );
    return [
      `${name} ÷ ${other}`,
      ...ratios.map((ratio) => ratio.toFixed(2)),
      `${least}: ${verdict(Math.min(...ratios) >= least)}`,
    ];
  };
  printTable('Ratios', [
    ['', ...columns, 'Target'],
    target('Cache Flag', 'strapi-cache', 4),
    target('Cache Flag', 'bare Node', 0.5),
    target('Cache Flag, access log on', 'strapi-cache', 4),
    target('Cache Flag, access log on', 'bare Node', 0.5),
    target('Cache Flag, Redis', 'strapi-cache, Redis', 3),
    target('Cache Flag, custom middleware', 'plugin-rest-cache, custom middleware', 3),
  ]);
}
