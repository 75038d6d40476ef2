// What the plugin adds to a write on PostgreSQL, beside the same app without it on the same database.
import { startPostgres } from '../tests/support/postgres.mjs';
import { median, printTable, verdict, whole } from './report.mjs';
import { startStrapi } from './servers.mjs';

const ENTRIES = 100;
const COMPONENT_LINKS = 500_000;

/** The two servers take turns to go first, and write different rows. */
async function compare(servers, { name, write, rows, samples, target }) {
  const warmUp = samples / 2;
  const argument = (round, index) => ({ write, row: rows[(2 * round + index) % rows.length] });
  const times = servers.map(() => []);
  for (let round = 0; round < warmUp + samples; round += 1) {
    for (const index of round % 2 ? [0, 1] : [1, 0])
      times[index].push(await servers[index].call('timeWrite', argument(round, index)));
  }

  // The fewest of three, since every hundredth stamp also prunes the ledger.
  const statements = [Infinity, Infinity];
  for (const round of [0, 1, 2]) {
    for (const [index, server] of servers.entries()) {
      const sent = await server.call('statementsOfWrite', argument(round, index));
      statements[index] = Math.min(statements[index], sent.length);
    }
  }

  const [without, withPlugin] = times.map((list) => median(list.slice(warmUp)));
  const ratio = withPlugin / without;
  const judged = `${ratio.toFixed(2)}: ${verdict(ratio <= target)}`;
  return [name, without.toFixed(2), withPlugin.toFixed(2), `at most ${target}`, judged, statements.join(' → ')];
}

export async function measureWrites() {
  const postgres = await startPostgres();
  const shared = { DATABASE_CLIENT: 'postgres', DATABASE_CONNECTION: JSON.stringify(postgres.connection) };
  const plain = await startStrapi('no cache', { shared });
  const { ids } = await plain.call('seed', ENTRIES);
  const rows = await plain.call('rowsToWrite', ids);
  const single = { rows, samples: 1000, target: 2 };
  const publish = { write: 'publish', rows, samples: 150, target: 1.15 };

  // One after the other: a second process with the plugin could make the first wait for its lease.
  const config = { ignoreFields: { 'api::article.article': ['rating'] } };
  const ignoring = await startStrapi('Cache Flag', { shared, config });
  const ignored = await compare([plain, ignoring], {
    ...single,
    name: 'The same, of an ignored field',
    write: 'increment',
  });
  await ignoring.stop();

  const servers = [plain, await startStrapi('Cache Flag', { shared })];
  const lines = [
    await compare(servers, { ...single, name: '`db.query().update` of one row', write: 'update' }),
    await compare(servers, { ...single, name: 'One `increment` by knex', write: 'increment' }),
    ignored,
    await compare(servers, { ...publish, name: 'A publish' }),
  ];
  await plain.call('addComponentLinks', COMPONENT_LINKS);
  lines.push(await compare(servers, { ...publish, name: `The same, with ${whole(COMPONENT_LINKS)} component links` }));
  await Promise.all(servers.map((server) => server.stop()));
  await postgres.stop();

  printTable('Milliseconds for a write on PostgreSQL', [
    ['', 'No cache', 'Cache Flag', 'Target', 'Ratio', 'Round trips'],
    ...lines,
  ]);
}
