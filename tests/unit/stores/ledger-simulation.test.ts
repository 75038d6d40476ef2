/**
 * The protocol of processes that share a ledger, in simulated time. Processes pause, crash and restart, their clocks run at
 * different rates, stamps commit out of order, statements fail or commit late, and the table is pruned.
 */
import { describe, expect, test } from 'vitest';

import { LEASE_MS } from '../../../server/src/stores/ledger/leases';
import { CONTENT, LOGS, SAFEGUARDS, startProcess } from '../../support/simulated-process';
import { createTable, createWorld } from '../../support/simulation';

const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 20);
/** How long a write that has not returned may stay unseen: a registration, a lease, and a pause or a slow statement. */
const BEHIND_MS = 6000;

/** What can befall a write. `commit` makes it take effect, and the result is whether the writer gets an answer. */
const FATES = {
  crash({ commit, restart }) {
    commit();
    restart();
  },
  'lost stamp': ({ commit }) => commit(),
  'commit in transit': ({ commit, world }) => void world.at(world.time + world.random() * 3000, commit),
  'commit behind a lock': ({ commit, table, world }) => void table.commitAfter(17_000 + world.random() * 3000, commit),
  'crash behind a lock'({ commit, table, world, restart }) {
    table.commitAfter(6000 + world.random() * 3000, commit);
    restart();
  },
};

function createRun(seed, options) {
  const world = createWorld(seed);
  const table = createTable(world);
  const processes = [0, 1, 2].map(() => startProcess(world, table, options));
  /** For each table, the value that every read must show by now. */
  const least = {};
  const tally = { hits: 0, stale: 0, writes: 0 };
  const promise = (name, value) => (least[name] = Math.max(least[name] ?? 0, value));
  const restart = (index) => {
    processes[index].process.crash();
    processes[index] = startProcess(world, table, options);
  };

  async function read(name, { by, ...how } = {}) {
    const expected = least[name] ?? 0;
    const { value, isHit } = await (processes[by] ?? world.pick(processes)).read(name, how);
    tally.hits += Number(isHit);
    tally.stale += Number(value < expected);
  }

  async function write(name, fate, index = Math.floor(world.random() * processes.length)) {
    let value;
    const commit = () => {
      value = table.commit(name);
      if (fate) world.at(world.time + BEHIND_MS, () => promise(name, value));
      return true;
    };
    const send = () => (fate ? FATES[fate]({ commit, world, table, restart: () => restart(index) }) : commit());
    if (await processes[index].write(name, send, { losesStamp: fate === 'lost stamp' })) promise(name, value);
    tally.writes += 1;
    // Reads right after a write has returned are the ones that could be stale.
    for (let count = 0; count < 4 && CONTENT.includes(name); count += 1) world.at(world.time, () => read(name));
  }

  const every = (from, to, gap, action) => {
    for (let time = from; time < to; time += gap()) world.at(time, action);
  };
  return { world, table, processes, tally, restart, read, write, every };
}

const SCENARIOS = {
  'writes, pauses and restarts'({ world, table, processes, restart, read, write, every }) {
    const DURATION = 12_000;
    every(
      0,
      DURATION,
      () => world.random() * 30,
      () => read(world.pick(CONTENT)),
    );
    every(
      0,
      DURATION,
      () => world.random() * (world.random() < 0.5 ? 10 : 2500),
      () => write(world.pick(CONTENT)),
    );
    for (let count = 0; count < 6; count += 1) {
      world.at(world.random() * DURATION, () => world.pick(processes).process.pause(world.random() * 700));
      world.at(world.random() * DURATION, () => table.prune(Math.floor(world.random() * 4)));
    }
    world.at(world.random() * DURATION, () => restart(Math.floor(world.random() * processes.length)));
  },

  'tables that are read for the first time'({ world, read, write, every }) {
    LOGS.forEach((name, index) => {
      const start = index * 5000;
      const firstRead = start + 500 + world.random() * 2000;
      const takesMs = index % 3 === 0 ? 4500 : 0;
      const writer = Math.floor(world.random() * 3);
      const lastWrite = firstRead + (takesMs ? 300 : world.random() * 4000);
      const by = index % 2 ? (writer + 1) % 3 : undefined;
      every(
        start,
        lastWrite,
        () => world.random() * 300,
        () => write(name, undefined, writer),
      );
      world.at(firstRead, () => read(name, { by, takesMs }));
      every(
        firstRead + takesMs + 50,
        firstRead + 8000,
        () => world.random() * 200,
        () => read(name, { by }),
      );
    });
  },

  ...Object.fromEntries(
    Object.keys(FATES).map((fate) => [
      `a ${fate}`,
      ({ world, read, write, every }) => {
        every(
          0,
          30_000,
          () => world.random() * 150,
          () => read(world.pick(CONTENT)),
        );
        world.at(300, () => write('b'));
        world.at(1000 + world.random() * 2000, () => write('a', fate));
      },
    ]),
  ),
};

async function simulate(scenario, seeds, without) {
  const sum = { hits: 0, stale: 0, writes: 0 };
  for (let seed = 1; seed <= seeds && !(without && sum.stale > 0); seed += 1) {
    // A write whose registration has failed too is beyond the promise.
    const run = createRun(seed, { without, failureRate: scenario.includes('crash') ? 0 : 0.005 });
    SCENARIOS[scenario](run);
    await run.world.run();
    for (const [name, count] of Object.entries(run.tally)) sum[name] += count;
  }
  return sum;
}

describe('no read is older than a write that has returned, or far behind one that has not', () => {
  test.each(Object.keys(SCENARIOS))('with %s', { timeout: SEEDS * 25_000 }, async (scenario) => {
    const seeds = scenario.startsWith('writes') ? 5 * SEEDS : SEEDS;
    const { hits, stale, writes } = await simulate(scenario, seeds);
    expect(stale).toBe(0);
    expect(writes).toBeGreaterThanOrEqual(scenario.startsWith('a ') ? seeds : 10 * seeds);
    expect(hits).toBeGreaterThan((scenario.startsWith('writes') ? 500 : 300) * seeds);
  });
});

const SHOWN_BY = {
  'the wait for leases': 'writes, pauses and restarts',
  'registering before the commit': 'a crash',
  'the stamp for an overdue writer': 'a crash',
  'staying registered with a stamp unsent': 'a lost stamp',
  'repeats for a statement in transit': 'a commit in transit',
  'asking the server what still runs': 'a commit behind a lock',
  'following a lost writer’s statements': 'a crash behind a lock',
};

test.each(Object.keys(SAFEGUARDS))('without %s, reads are stale', async (safeguard) => {
  const scenario = SHOWN_BY[safeguard] ?? 'tables that are read for the first time';
  expect((await simulate(scenario, 60, safeguard)).stale).toBeGreaterThan(0);
});

test('writes to a table that nothing reads get no stamp, and wait only to register', async () => {
  const { world, table, read, write, every } = createRun(1, { isCalm: true });
  const durations = [];
  every(
    0,
    9000,
    () => 5,
    () => read('a'),
  );
  every(
    1000,
    8000,
    () => 10,
    async () => {
      const began = world.time;
      await write('log0', undefined, 0);
      durations.push(world.time - began);
    },
  );
  await world.run();
  expect([table.stampsOf('log0'), durations.filter((ms) => ms > 1.01).length]).toEqual([0, 1]);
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
        await writer.write('a', () => table.commit('a'));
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
