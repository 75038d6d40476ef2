// What the plugin adds to a write on PostgreSQL, beside the same app without it on the same database.
import { setTimeout as pause } from 'node:timers/promises';

import { startPostgres } from '../tests/support/postgres.mjs';
import { startProxy } from '../tests/support/proxy.mjs';
import { median, printTable, whole } from './report.mjs';
import { startStrapi } from './servers.mjs';
import { visit } from './visit.mjs';

const ENTRIES = 100;
const COMPONENT_LINKS = 500_000;
const DISTANCE_MS = 5;
/** Long enough for a process to have given up its registration as a writer. */
const QUIET_MS = 3500;

const SINGLE_WRITES = {
  log: 'An insert into a log table',
  increment: 'One `increment` by knex',
  update: '`db.query().update` of one row',
  create: '`db.query().create`',
};

/** The two servers take turns to go first, and write different rows. */
async function compare(servers, name, { write, rows, samples }) {
  const warmUp = samples / 2;
  const argument = (round, index) => ({ write, row: rows[(2 * round + index) % rows.length] });
  const times = servers.map(() => []);
  for (let round = 0; round < warmUp + samples; round += 1) {
    for (const index of round % 2 ? [0, 1] : [1, 0])
      times[index].push(await servers[index].call('timeWrite', argument(round, index)));
  }

  // The median of five, since renewals and pruning go on in the background. Both write a row that has been written before.
  const roundTrips = servers.map(() => []);
  for (let round = 0; round < 5; round += 1)
    for (const [index, server] of servers.entries())
      roundTrips[index].push(await server.call('roundTripsOfWrite', argument(0, 0)));

  const [without, withPlugin] = times.map((list) => median(list.slice(warmUp)));
  const ratio = (withPlugin / without).toFixed(2);
  return [name, without.toFixed(2), withPlugin.toFixed(2), ratio, roundTrips.map(median).join(' → ')];
}

/** With the time of two other requests meanwhile: one that the plugin caches, and one that it does not. */
async function compareTenWriters(servers, row) {
  const rounds = servers.map(() => []);
  for (let round = 0; round < 4; round += 1) {
    for (const [index, server] of servers.entries()) {
      const rate = await server.call('tenWriters', { row, seconds: 3 });
      const stops = ['categories', 'categories?status=draft'].map((path) => visit(`${server.origin}/api/${path}`));
      await server.call('tenWriters', { row, seconds: 3 });
      rounds[index].push([rate, ...(await Promise.all(stops.map((stop) => stop()))).map(median)]);
    }
  }
  const names = ['Increments a second', 'Milliseconds for a cached request', 'Milliseconds for an uncached request'];
  return names.map((name, at) => {
    const [without, withPlugin] = rounds.map((list) => median(list.slice(1).map((figures) => figures[at])));
    return [name, without.toFixed(1), withPlugin.toFixed(1), (withPlugin / without).toFixed(2)];
  });
}

const HEAD = ['', 'No cache', 'Cache Flag', 'Ratio', 'Round trips'];
const environmentOf = (connection) => ({
  DATABASE_CLIENT: 'postgres',
  DATABASE_CONNECTION: JSON.stringify(connection),
});

async function measureAtDistance(connection, rows) {
  const proxy = await startProxy(connection.port, { delayMs: DISTANCE_MS });
  const shared = environmentOf({ ...connection, port: proxy.port });
  const servers = [await startStrapi('no cache', { shared }), await startStrapi('Cache Flag', { shared })];
  const lines = [];
  for (const [write, name] of Object.entries(SINGLE_WRITES))
    lines.push(await compare(servers, name, { write, rows, samples: 100 }));
  lines.push(await compare(servers, 'A publish', { write: 'publish', rows, samples: 20 }));
  const tenWriters = await compareTenWriters(servers, rows[0]);

  const second = await startStrapi('Cache Flag', { shared });
  const stop = visit(`${second.origin}/api/categories`);
  await pause(QUIET_MS);
  lines.splice(1, 0, await compare(servers, 'The same, beside a second process', { write: 'log', rows, samples: 100 }));
  await stop();
  await Promise.all([...servers, second].map((server) => server.stop()));
  proxy.stop();

  printTable(`Milliseconds for a write, with PostgreSQL ${DISTANCE_MS} ms away`, [HEAD, ...lines]);
  printTable('Ten writers on one row, at that distance', [HEAD.slice(0, -1), ...tenWriters]);
}

export async function measureWrites() {
  const postgres = await startPostgres();
  const shared = environmentOf(postgres.connection);
  const plain = await startStrapi('no cache', { shared });
  const { ids } = await plain.call('seed', ENTRIES);
  await measureAtDistance(postgres.connection, await plain.call('rowsToWrite', ids));
  // A publish replaces its row.
  const rows = await plain.call('rowsToWrite', ids);

  // One after the other: a second process with the plugin could make the first wait for its lease.
  const config = { ignoreFields: { 'api::article.article': ['rating'] } };
  const ignoring = await startStrapi('Cache Flag', { shared, config });
  const ignored = await compare([plain, ignoring], 'An `increment` of an ignored field', {
    write: 'increment',
    rows,
    samples: 1000,
  });
  await pause(QUIET_MS);
  await ignoring.stop();

  const servers = [plain, await startStrapi('Cache Flag', { shared })];
  const lines = [];
  for (const [write, name] of Object.entries(SINGLE_WRITES))
    lines.push(await compare(servers, name, { write, rows, samples: 1000 }));
  const publish = { write: 'publish', rows, samples: 150 };
  lines.push(ignored, await compare(servers, 'A publish', publish));
  await plain.call('addComponentLinks', COMPONENT_LINKS);
  lines.push(await compare(servers, `The same, with ${whole(COMPONENT_LINKS)} component links`, publish));
  await Promise.all(servers.map((server) => server.stop()));
  await postgres.stop();

  printTable('Milliseconds for a write, with PostgreSQL on loopback', [HEAD, ...lines]);
}
