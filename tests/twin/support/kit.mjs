/** What a case works with. It runs in both twins, and whatever it records must be the same in both. */
import { Agent, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';

import { until } from '../../support/processes.mjs';

const PLUGIN_HEADERS = ['date', 'etag', 'x-cache', 'cache-status'];
/** Each twin has its own database, seeded at its own time. */
const OWN_FIELDS = ['id', 'documentId', 'createdAt', 'updatedAt', 'publishedAt'];

const RealDate = Date;
const realNow = Date.now;
let clockOffset = 0;
globalThis.Date = new Proxy(RealDate, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [realNow() + clockOffset], newTarget),
  get: (target, name) => (name === 'now' ? () => realNow() + clockOffset : target[name]),
});

function bodyOf(bytes, headers) {
  const text = (headers['content-encoding'] === 'gzip' && bytes.length > 0 ? gunzipSync(bytes) : bytes).toString();
  if (!headers['content-type']?.includes('json') || text === '') return text;
  return JSON.stringify(JSON.parse(text), (name, value) => (OWN_FIELDS.includes(name) ? undefined : value));
}

const outcomeOf = (headers) =>
  headers['x-cache'] === 'BYPASS' ? /detail=([\w-]+)/.exec(headers['cache-status'])[1] : headers['x-cache'];

export function createKit({ strapi, code, logs, run }) {
  const plugin = strapi.plugin('cache-flag');
  const agent = new Agent({ keepAlive: true });
  const results = { transcript: [], outcomes: [] };

  /**
   * A path is under /api unless it is GraphQL's or the admin panel's. `:id` in it stands for this run, so that no two runs share a cached response.
   * `from` is a loopback address. A `body` that is a function is given the request, and ends it.
   */
  function start(path, { from, method, body, ...headers } = {}) {
    const prefix = /^\/(?:graphql|admin)/.test(path) ? '' : '/api';
    const url = `http://127.0.0.1:${process.env.PORT}${prefix}${path.replace(':id', `run${run}`)}`;
    const outgoing = request(url, { agent, method, headers, localAddress: from });
    const answer = new Promise((resolve, reject) => outgoing.on('response', resolve).on('error', reject)).then(
      async (response) => {
        const { statusCode: status, headers, rawHeaders } = response;
        const bytes = await buffer(response);
        return { status, headers, rawHeaders, bytes, body: bodyOf(bytes, headers), outcome: outcomeOf(headers) };
      },
    );
    if (typeof body === 'function') body(outgoing);
    else outgoing.end(body);
    return { answer, hangUp: () => outgoing.destroy() };
  }

  function record({ status, headers, body, outcome }, expected) {
    const isCompressed = 'content-encoding' in headers;
    const ignored = [...PLUGIN_HEADERS, ...(isCompressed || body.startsWith('{"data') ? ['content-length'] : [])];
    const relevant = Object.entries(headers).filter(([name]) => !ignored.includes(name));
    results.transcript.push({ status, body, headers: Object.fromEntries(relevant) });
    if (plugin && expected) results.outcomes.push({ request: results.transcript.length, outcome, expected });
  }

  const send = (path, headers) => start(path, headers).answer;
  async function get(path, headers, expected) {
    const answer = await send(path, headers);
    record(answer, expected);
    return answer;
  }

  return {
    strapi,
    code,
    logs,
    results,
    isCached: Boolean(plugin),
    cache: plugin?.service('cache') ?? { untracked: (block) => block(), fragment: (_, compute) => compute() },
    start,
    /** Requests without recording. */
    send,
    record,
    /** Requests and records. With the plugin, the outcome must be `expected`, if that is given. */
    get,
    /** Requests until the answer has been through every lane, and expects a hit. */
    async warm(path, headers) {
      for (let round = 0; round < 3; round += 1) await get(path, headers);
      return get(path, headers, 'HIT');
    },
    async untilHit(path) {
      if (plugin) await until('a hit', async () => (await send(path)).outcome === 'HIT');
    },
    note: (value) => results.transcript.push(value),
    /** For what only the twin with the plugin can show. */
    check: (outcome, expected) => plugin && results.outcomes.push({ outcome, expected }),
    setClock: (time) => (clockOffset = new RealDate(time).getTime() - realNow()),
    async end() {
      clockOffset = 0;
      agent.destroy();
      for (const name of Object.keys(code)) delete code[name];
      await plugin?.service('cache').invalidateAll();
    },
  };
}
