// What the default store costs beside the memory store, alone and with a second process on the same database.
import { setTimeout as pause } from 'node:timers/promises';

import { startPostgres } from '../tests/support/postgres.mjs';
import { median, printTable } from './report.mjs';
import { startStrapi } from './servers.mjs';
import { visit } from './visit.mjs';
import { wrk } from './wrk.mjs';

const ROUNDS = 5;
/** Long enough for the other process to have taken a lease again. */
const BETWEEN_WRITES_MS = 900;

/** The median of each action, over rounds in which they take turns to go first. */
async function interleaved(actions, rounds, warmUp) {
  const samples = actions.map(() => []);
  for (let round = 0; round < warmUp + rounds; round += 1) {
    const order = round % 2 ? [...actions.keys()] : [...actions.keys()].reverse();
    for (const index of order) samples[index].push(await actions[index](round));
  }
  return samples.map((list) => median(list.slice(warmUp)));
}

async function measureOn(shared, ids) {
  const [memory, main] = [
    await startStrapi('Cache Flag, memory', { shared }),
    await startStrapi('Cache Flag', { shared }),
  ];
  // Idle at first, so it holds no lease.
  const other = await startStrapi('Cache Flag', { shared });
  const path = `/api/articles/${ids[0]}`;
  const hits = (server) => () => wrk(server.origin + path, {}, 2);
  const publish = (server, offset) => (round) => server.call('publish', ids[(2 * round + offset) % ids.length]);

  const [memoryPublish, publishAlone] = await interleaved([publish(memory, 0), publish(main, 1)], 300, 100);
  const [memoryHits, hitsAlone] = await interleaved([hits(memory), hits(main)], ROUNDS, 1);
  const before = await main.call('statements');
  await wrk(main.origin + path, {}, 5);
  const statements = ((await main.call('statements')) - before) / 5;

  const whileVisited = (action) => async (round) => {
    const stop = visit(other.origin + path);
    await pause(BETWEEN_WRITES_MS);
    return action(round).finally(stop);
  };
  // The first write after the visits have stopped revokes the other's registration.
  const alone = (action) => (round) => main.call('updates', 1).then(() => action(round));
  const [memoryBeside, hitsBeside] = await interleaved([hits(memory), hits(main)].map(whileVisited), ROUNDS, 1);
  const [publishBeside] = await interleaved([whileVisited(publish(main, 1))], 15, 1);
  const slowdownOf = async (run) => {
    const [withoutOther, withOther] = await interleaved([alone(run), whileVisited(run)], 3, 0);
    return withOther / withoutOther;
  };
  const publishes = await slowdownOf(() => main.call('publishAll', ids.slice(0, 200)));
  const updates = await slowdownOf(() => main.call('updates', 200));
  await Promise.all([memory, main, other].map((server) => server.stop()));

  return [
    ['Hits ÷ those of the memory store, one process', (hitsAlone / memoryHits).toFixed(2)],
    ['The same, with a second process', (hitsBeside / memoryBeside).toFixed(2)],
    ['Statements a second while hits flow', statements.toFixed(1)],
    ['A publish ÷ one with the memory store, one process', (publishAlone / memoryPublish).toFixed(2)],
    ['Milliseconds that a second process adds to a publish', (publishBeside - publishAlone).toFixed(0)],
    ['200 publishes in a row, with a second process ÷ without', publishes.toFixed(2)],
    ['200 single updates in a row, the same', updates.toFixed(2)],
  ];
}

export async function measureProcesses({ ids }) {
  const holder = await startStrapi('no cache');
  const onSqlite = await measureOn({ DATABASE_FILENAME: holder.database }, ids);
  await holder.stop();

  const postgres = await startPostgres();
  const shared = { DATABASE_CLIENT: 'postgres', DATABASE_CONNECTION: JSON.stringify(postgres.connection) };
  const seeder = await startStrapi('no cache', { shared });
  const seed = await seeder.call('seed', 200);
  await seeder.stop();
  const onPostgres = await measureOn(shared, seed.ids);
  await postgres.stop();

  printTable('The default store, with one process and with two', [
    ['', 'SQLite', 'PostgreSQL'],
    ...onSqlite.map((row, index) => [...row, onPostgres[index][1]]),
  ]);
}
