// Where the processor's time goes in a hit and in a miss, by whose code was running.
import { casesOf, request } from './hits.mjs';
import { printTable, whole } from './report.mjs';
import { startStrapi } from './servers.mjs';
import { wrk } from './wrk.mjs';

const SECONDS = 4;
const MISSES = 600;

/** The first that fits a frame's file and function counts. */
const OWNERS = {
  'Garbage collection': /\(garbage collector\)/,
  'Watching the request': /dist\/server\/(?:host\/(?:request|node)|http\/request|core\/support\/slot)/,
  'Watching SQL': /dist\/server\/(?:content|host\/knex|database|core\/computation)/,
  'Rest of the plugin': /dist\/server\/(?:http|host|core|stores|runtime)|lru-cache/,
  'Koa, Strapi, the app': /node_modules|bench\//,
  'Node and system calls': /./,
};

function sharesIn({ nodes, samples }) {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, `${callFrame.url} ${callFrame.functionName}`]));
  const busy = samples.map((id) => frames.get(id)).filter((frame) => !frame.includes('(idle)'));
  const isStrapis = (frame) => frame.includes('@strapi/');
  const owners = busy.map((frame) =>
    isStrapis(frame) ? 'Koa, Strapi, the app' : Object.keys(OWNERS).find((name) => OWNERS[name].test(frame)),
  );
  return Object.keys(OWNERS).map(
    (name) => `${whole((100 * owners.filter((one) => one === name).length) / busy.length)}%`,
  );
}

/** `load` returns how many requests it made. The time is taken without the profiler, which slows the server. */
async function profile(server, name, load) {
  await load();
  const before = await server.call('cpu');
  const requests = await load();
  const microseconds = ((await server.call('cpu')) - before) / requests;
  await server.call('profile');
  await load();
  return [name, whole(microseconds), ...sharesIn(await server.call('profile'))];
}

export async function measureProfile(seed) {
  const { stock, realistic } = casesOf(seed);
  const hits =
    (server, { url, headers, body }) =>
    async () =>
      SECONDS * (await wrk(server.origin + url, headers, SECONDS, body));
  let sent = 0;
  const misses = (server) => async () => {
    for (let n = 0; n < MISSES; n += 1)
      await (await request(server, { url: `/api/articles/${seed.ids[n]}?n=${(sent += 1)}` })).arrayBuffer();
    return MISSES;
  };

  const rows = [];
  for (const [name, isRealistic, cases] of [
    ['Cache Flag', false, [stock[0]]],
    ['Cache Flag', true, realistic.slice(0, 3)],
    ['strapi-cache', true, [realistic[0]]],
  ]) {
    const server = await startStrapi(name, { isRealistic });
    for (const item of cases) rows.push(await profile(server, `${name}: ${item.name}`, hits(server, item)));
    if (!isRealistic) rows.push(await profile(server, `${name}: a miss`, misses(server)));
    await server.stop();
  }
  printTable('Processor time of one request', [['', 'Microseconds', ...Object.keys(OWNERS)], ...rows]);
}
