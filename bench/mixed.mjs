import assert from 'node:assert/strict';
import { Agent, request } from 'node:http';
import { json } from 'node:stream/consumers';

import { printTable, whole } from './report.mjs';
import { ENTRIES, NAMES, startStrapi } from './servers.mjs';

const WARM_UP_MS = 10_000;
const MEASURE_MS = 15_000;
const CLIENTS = 16;

/** Zipf: entry n is read in proportion to 1/n. The golden ratio spreads the draws evenly, the same in every run. */
function createDraw() {
  let sum = 0;
  const cumulative = Array.from({ length: ENTRIES }, (_, index) => (sum += 1 / (index + 1)));
  let point = 0;
  return () => {
    point = (point + 0.6180339887498949) % 1;
    return cumulative.findIndex((bound) => bound >= point * sum);
  };
}

async function load({ origin }, { ids, token }) {
  const agent = new Agent({ keepAlive: true });
  const [drawRead, drawWrite] = [createDraw(), createDraw()];
  const acknowledged = ids.map(() => 0);
  const tally = { right: 0, stale: 0, hits: 0 };
  const start = Date.now();
  let operations = 0;
  let writing = Promise.resolve();

  async function send(path, options = {}, body = undefined) {
    const response = await new Promise((resolve, reject) =>
      request(origin + path, { agent, ...options }, resolve)
        .on('error', reject)
        .end(body),
    );
    assert.equal(response.statusCode, 200);
    return { ...(await json(response)), isHit: response.headers['x-cache'] === 'HIT' };
  }
  async function write(index) {
    const headers = { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' };
    await send(
      `/api/articles/${ids[index]}`,
      { method: 'PUT', headers },
      JSON.stringify({ data: { title: `${acknowledged[index] + 1}` } }),
    );
    acknowledged[index] += 1;
  }
  async function read(index) {
    const least = acknowledged[index];
    const { data, isHit } = await send(`/api/articles/${ids[index]}?populate=*`);
    if (Date.now() - start <= WARM_UP_MS) return;
    tally[Number(data.title) >= least ? 'right' : 'stale'] += 1;
    tally.hits += Number(isHit);
  }
  async function client() {
    while (Date.now() - start < WARM_UP_MS + MEASURE_MS) {
      // One write at a time, so that titles only rise.
      await ((operations += 1) % 100 === 0 ? (writing = writing.then(() => write(drawWrite()))) : read(drawRead()));
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  agent.destroy();
  return tally;
}

export async function measureMixed(seed) {
  const rows = [];
  for (const name of NAMES) {
    const server = await startStrapi(name);
    const { right, stale, hits } = await load(server, seed);
    await server.stop();
    if (name.startsWith('Cache Flag')) assert.equal(stale, 0);
    const share = (count) => `${((100 * count) / (right + stale)).toFixed(2)}%`;
    rows.push([
      name,
      whole(right / (MEASURE_MS / 1000)),
      name.startsWith('Cache Flag') ? share(hits) : '',
      share(stale),
    ]);
  }
  printTable('Mixed load: skewed reads over 1,000 entries, 1% writes', [
    ['', 'Right answers a second', 'Hits', 'Stale'],
    ...rows,
  ]);
}
