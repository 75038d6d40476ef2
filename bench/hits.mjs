import assert from 'node:assert/strict';

import { median, printTable, whole } from './report.mjs';
import { NAMES, startBare, startStrapi } from './servers.mjs';
import site from './site.cjs';
import { wrk } from './wrk.mjs';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const SECONDS = 1;
/** Node takes a few seconds to compile what a fast server runs. */
const WARM_UP_SECONDS = 3;
const SET_BY_NODE = ['date', 'connection', 'keep-alive'];

/** The peers bypass with a token, so `peerCase` has none. */
export function casesOf({ ids, page, token }) {
  const withToken = (item) => ({
    ...item,
    name: `${item.name}, token`,
    headers: { ...item.headers, Authorization: `Bearer ${token}` },
    peerCase: item.name,
  });
  const graphql = {
    name: 'GraphQL',
    url: '/graphql',
    headers: { 'Content-Type': 'application/json', Accept: 'application/json' },
    body: JSON.stringify({ query: site.PAGE_QUERY, variables: { slug: 'page' } }),
  };
  const entry = { name: 'Entry', url: `/api/articles/${ids[0]}`, headers: {} };
  const list = { name: 'List', url: '/api/articles?populate=*&pagination[pageSize]=27', headers: {} };
  const populated = { name: 'Page', url: `/api/articles/${page}`, headers: {}, hasRouteMiddleware: true };
  return {
    stock: [entry, withToken(entry), list, graphql],
    realistic: [
      { name: 'Navigation', url: '/api/categories?populate[articles][count]=true', headers: {} },
      graphql,
      populated,
      withToken(populated),
    ],
  };
}

export const request = ({ origin }, { url, headers, body }) =>
  fetch(origin + url, { method: body ? 'POST' : 'GET', headers, body });

/** Sends the headers and bytes of the plugin's own hits. */
async function startCeiling(ours, cases) {
  const answers = {};
  for (const item of cases) {
    const response = await request(ours, item);
    const headers = [...response.headers].filter(([name]) => !SET_BY_NODE.includes(name)).flat();
    answers[item.url] = { headers, text: await response.text() };
  }
  return startBare(answers);
}

/** A hit must be the uncached answer, and ours must have run the app's middlewares. */
async function check(name, server, item, truth) {
  const before = name.startsWith('Cache Flag') && (await server.call('runs'));
  const response = await request(server, item);
  assert.deepEqual(await response.json(), truth, `${name}: ${item.name}`);
  if (name.startsWith('Cache Flag')) assert.match(response.headers.get('cache-status'), /; hit|detail=verify/);
  if (!before) return;
  const after = await server.call('runs');
  assert.ok(after.global > before.global && (!item.hasRouteMiddleware || after.route > before.route));
}

async function measureApp(app, cases) {
  const isRealistic = app === 'realistic';
  const servers = {};
  for (const name of NAMES) servers[name] = await startStrapi(name, { isRealistic });
  servers['Cache Flag, access log on'] = await startStrapi('Cache Flag', { isRealistic, logLevel: 'http' });

  const texts = [];
  for (const item of cases) texts.push(await (await request(servers['no cache'], item)).text());
  if (!isRealistic) servers['bare Node'] = await startCeiling(servers['Cache Flag'], cases);

  // Case by case and round by round, so that a slow moment of the machine falls on all servers. Round 0 warms up.
  const rates = {};
  for (let round = 0; round <= ROUNDS; round += 1) {
    for (const [index, item] of cases.entries()) {
      for (const [name, server] of Object.entries(servers)) {
        const seconds = round === 0 ? WARM_UP_SECONDS : SECONDS;
        const rate = await wrk(server.origin + item.url, item.headers, seconds, item.body);
        await check(name, server, item, JSON.parse(texts[index]));
        if (round > 0) ((rates[name] ??= {})[item.name] ??= []).push(rate);
      }
    }
  }
  await Promise.all(Object.values(servers).map((server) => server.stop()));

  const rate = (name, column) => median(rates[name][column]);
  const ratios = (name, other) => [
    `${name} ÷ ${other}`,
    ...cases.map((item) => {
      const ratio = rate(name, item.name) / rate(other, (other !== 'bare Node' && item.peerCase) || item.name);
      return ratio.toFixed(2);
    }),
  ];
  printTable(`Hits a second in the ${app} app`, [
    ['', ...cases.map(({ name }) => name)],
    ['Bytes', ...texts.map(({ length }) => whole(length))],
    ...Object.keys(servers).map((name) => [name, ...cases.map((item) => whole(rate(name, item.name)))]),
    ratios('Cache Flag', 'strapi-cache'),
    ratios('Cache Flag, Redis', 'strapi-cache, Redis'),
    ratios('Cache Flag, access log on', 'strapi-cache'),
    ...(isRealistic ? [] : [ratios('Cache Flag', 'bare Node')]),
  ]);
}

export async function measureHits(seed) {
  for (const [app, cases] of Object.entries(casesOf(seed))) await measureApp(app, cases);
}
