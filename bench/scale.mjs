import { countCommands } from '../tests/support/redis.mjs';
import { median, printTable, whole } from './report.mjs';
import { startStrapi } from './servers.mjs';

const SAMPLES = 60;

export async function measureScale({ ids }) {
  const rows = [];
  for (const name of ['Cache Flag', 'Cache Flag, Redis']) {
    const sizes = [1000, 100_000];
    const servers = [];
    for (const size of sizes) {
      const server = await startStrapi(name);
      await server.call('fill', { from: 0, to: size });
      servers.push(server);
    }

    // Invalidated fragments stay in the store, so it is as full for the last sample as for the first.
    const cells = sizes.map(() => []);
    for (const command of ['publish', 'invalidateAll']) {
      const times = sizes.map(() => []);
      for (let n = 0; n < 2 * SAMPLES; n += 1) {
        for (const [index, server] of servers.entries()) times[index].push(await server.call(command, ids[n]));
      }
      for (const [index, server] of servers.entries()) {
        const counts = server.redis && (await countCommands(server.redis, () => server.call(command, ids[0])));
        const commands = counts ? Object.values(counts).reduce((a, b) => a + b, 0) : '';
        cells[index].push(median(times[index].slice(SAMPLES)).toFixed(2), commands);
      }
    }
    rows.push(...sizes.map((size, index) => [`${name}, ${whole(size)} entries`, ...cells[index]]));
    await Promise.all(servers.map((server) => server.stop()));
  }
  const commands = 'Redis commands';
  printTable('Cost of invalidating, by what is cached', [
    ['', 'Publish, ms', commands, 'Invalidate all, ms', commands],
    ...rows,
  ]);
}

export async function measureMemory() {
  const STEP = 250_000;
  const server = await startStrapi('Cache Flag');
  const samples = [await server.call('memory')];
  for (let from = 0; from < 1_000_000; from += STEP) {
    await server.call('fill', { from, to: from + STEP, stamps: true });
    samples.push(await server.call('memory'));
  }
  await server.stop();

  const row = (label, key) => [label, ...samples.map((sample) => whole(sample[key] / 2 ** 20))];
  printTable('Megabytes after distinct keys and flags (`maxSize` is 128)', [
    ['Keys', ...samples.map((_, index) => whole(index * STEP))],
    row('Resident', 'rss'),
    row('Live heap and buffers', 'live'),
  ]);
}
