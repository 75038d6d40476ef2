/**
 * The real ledger and leases, over a table in memory and in simulated time. Processes pause, crash and restart, their
 * clocks run at different rates, stamps commit out of order or roll back, statements fail, and the table is pruned.
 */
import { expect, test } from 'vitest';

import { LEASE_MS, Leases } from '../../../server/src/stores/ledger/leases';
import { Ledger } from '../../../server/src/stores/ledger/ledger';
import { createTable, createWorld } from '../../support/simulation';

const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 40);
const TAGS = ['a', 'b', 'c'];

function startProcess(world, table, { waits = true, isCalm = false } = {}) {
  const process = world.createProcess({ isCalm });
  const rows = table.connect(process);
  const clock = { now: process.now, sleepUntil: waits ? process.sleepUntil : async () => undefined };
  const recency = new Leases(rows, clock);
  const ledger = new Ledger({ rows, recency, maxSize: 100_000, keepsHistory: false });
  const cached = new Map();

  return {
    process,
    async read(tag) {
      const stamps = await ledger.current();
      const entry = cached.get(tag);
      if (entry && stamps.holds(entry.since, [tag])) return { value: entry.value, isHit: true };
      const since = stamps.position;
      const value = await rows.readValue(tag);
      cached.set(tag, { since, value });
      return { value, isHit: false };
    },
    async write(tag) {
      const value = await rows.write(tag, ledger.nonceForStamp({ isPostponed: false }));
      await recency.afterStamp();
      return value;
    },
  };
}

async function simulate(seed, options) {
  const world = createWorld(seed);
  const table = createTable(world);
  const processes = [0, 1, 2].map(() => startProcess(world, table, options));
  const returned = Object.fromEntries(TAGS.map((tag) => [tag, 0]));
  const tally = { hits: 0, stale: 0, writes: 0 };

  async function read() {
    const tag = world.pick(TAGS);
    const least = returned[tag];
    const { value, isHit } = await world.pick(processes).read(tag);
    tally.hits += Number(isHit);
    tally.stale += Number(value < least);
  }
  async function write() {
    const tag = world.pick(TAGS);
    const value = await world.pick(processes).write(tag);
    returned[tag] = Math.max(returned[tag], value);
    tally.writes += 1;
    // Reads right after a write has returned are the ones that could be stale.
    for (let count = 0; count < 4; count += 1) world.at(world.time, read);
  }
  function restart() {
    const index = Math.floor(world.random() * processes.length);
    processes[index].process.crash();
    processes[index] = startProcess(world, table, options);
  }

  const DURATION = 12_000;
  for (let time = 0; time < DURATION; time += world.random() * 30) world.at(time, read);
  for (let time = 0; time < DURATION; time += world.random() < 0.5 ? world.random() * 10 : world.random() * 2500)
    world.at(time, write);
  for (let count = 0; count < 6; count += 1) {
    world.at(world.random() * DURATION, () => world.pick(processes).process.pause(world.random() * 700));
    world.at(world.random() * DURATION, () => table.prune(Math.floor(world.random() * 4)));
  }
  world.at(world.random() * DURATION, restart);
  await world.run();
  return tally;
}

async function simulateAll(seeds, options) {
  const sum = { hits: 0, stale: 0, writes: 0 };
  for (let seed = 1; seed <= seeds; seed += 1)
    for (const [name, count] of Object.entries(await simulate(seed, options))) sum[name] += count;
  return sum;
}

test('no read is older than a write that had returned', { timeout: SEEDS * 5000 }, async () => {
  const { hits, stale, writes } = await simulateAll(SEEDS);
  expect(stale).toBe(0);
  expect(writes).toBeGreaterThan(10 * SEEDS);
  expect(hits).toBeGreaterThan(500 * SEEDS);
});

test('without the wait, reads are stale', async () => {
  expect((await simulateAll(3, { waits: false })).stale).toBeGreaterThan(0);
});

/** The times that some writes take, while a second process is read all the time, is idle, or does not exist. */
async function timeWrites(other, starts) {
  const world = createWorld(1);
  const table = createTable(world);
  const writer = startProcess(world, table, { isCalm: true });
  const reader = other === 'none' ? writer : startProcess(world, table, { isCalm: true });
  for (let time = 0; time < (other === 'idle' ? 900 : 6000); time += 5) world.at(time, () => reader.read('a'));

  const durations = [];
  for (const [start, count] of starts) {
    world.at(start, async () => {
      for (let done = 0; done < count; done += 1) {
        const began = world.time;
        await writer.write('a');
        durations.push(world.time - began);
      }
    });
  }
  await world.run();
  return { waits: durations.filter((duration) => duration > 20), statements: table.statementsBetween };
}

test('a write waits for nobody when no other process is there', async () => {
  expect((await timeWrites('none', [[1000, 50]])).waits).toEqual([]);
});

test('a run of writes waits once, for little more than a lease', async () => {
  const { waits } = await timeWrites('busy', [[1000, 200]]);
  expect(waits).toHaveLength(1);
  expect(waits[0]).toBeLessThan(LEASE_MS * 1.1);
});

test('a process that is idle or dead costs one wait, however far apart the writes are', async () => {
  const writes = [1000, 3000, 5000].map((start) => [start, 1]);
  expect((await timeWrites('idle', writes)).waits).toHaveLength(1);
});

test('while nobody writes, a busy process sends a few statements a second, and an idle one none', async () => {
  const [busy, idle] = [await timeWrites('busy', []), await timeWrites('idle', [])];
  expect(busy.statements(1000, 6000) / 5).toBeLessThanOrEqual(6);
  expect(idle.statements(1000, 6000)).toBe(0);
});
