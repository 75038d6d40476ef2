/** Simulated time, processes and a ledger table. The same seed gives the same run. */
import { addNonces } from '../../server/src/stores/ledger/rows';

export function createWorld(seed) {
  let state = seed;
  const events = [];
  const world = {
    time: 0,
    random() {
      state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
      return state / 2 ** 32;
    },
    pick: (list) => list[Math.floor(world.random() * list.length)],
    at(time, action) {
      events.splice(events.findLastIndex((event) => event.time <= time) + 1, 0, { time, action });
    },
    async run() {
      for (let event = events.shift(); event; event = events.shift()) {
        world.time = Math.max(world.time, event.time);
        // A failed statement fails its read or its write, which then promises nothing.
        Promise.resolve(event.action()).catch((error) => {
          if (!error.isSimulated) throw error;
        });
        await new Promise(setImmediate);
      }
    },
    /** A calm one has a true clock, and its statements are quick and never fail. */
    createProcess({ isCalm }) {
      const rate = isCalm ? 1 : 0.98 + 0.04 * world.random();
      const offset = world.random() * 1e6;
      let frozenUntil = 0;
      const resumeAt = (time) =>
        new Promise((resolve) => {
          const wake = () =>
            frozenUntil <= world.time ? resolve() : frozenUntil < Infinity && world.at(frozenUntil, wake);
          world.at(time, wake);
        });
      const now = () => offset + rate * world.time;
      return {
        isCalm,
        now,
        sleepUntil: async (time) => time > now() && resumeAt((time - offset) / rate),
        delay: () => resumeAt(world.time + (isCalm ? 0.5 : world.random() * (world.random() < 0.03 ? 300 : 4))),
        pause: (ms) => (frozenUntil = Math.max(frozenUntil, world.time + ms)),
        crash: () => (frozenUntil = Infinity),
      };
    },
  };
  return world;
}

export function createTable(world) {
  const values = {};
  const times = [];
  let [stamps, registrations, pruned, lastId] = [[], [], 0, 0];

  const isAmong = (keys) => (row) => keys.some(({ id }) => id === row.id);
  const snapshot = (wanted) => ({
    checksum: addNonces(pruned, stamps),
    stamps: stamps.filter(wanted),
    registrations: structuredClone(registrations),
  });

  function connect(process) {
    /** It takes effect at one moment between its sending and its answer, and may fail on either side of that. */
    const statement =
      (effect) =>
      async (...args) => {
        const mayFail = () => {
          if (!process.isCalm && world.random() < 0.005)
            throw Object.assign(new Error('failed'), { isSimulated: true });
        };
        await process.delay();
        mayFail();
        times.push(world.time);
        const result = effect(...args);
        await process.delay();
        mayFail();
        return result;
      };
    const insert = statement(() => (lastId += 1));
    const commit = statement((tag, stamp) => {
      stamps = [...stamps, stamp].sort((a, b) => a.id - b.id);
      return (values[tag] = (values[tag] ?? 0) + 1);
    });

    return {
      readAfter: statement((afterId) => snapshot(({ id }) => id > afterId)),
      readKeys: statement(() => snapshot(() => true)),
      readStamps: statement((keys) => stamps.filter(isAmong(keys))),
      readRegistrations: statement(() => structuredClone(registrations)),
      register: statement((nonce) => registrations.push({ id: (lastId += 1), nonce, isRevoked: false })),
      revoke: statement((keys) => registrations.filter(isAmong(keys)).forEach((row) => (row.isRevoked = true))),
      unregister: statement((keys) => (registrations = registrations.filter((row) => !isAmong(keys)(row)))),
      readValue: statement((tag) => values[tag] ?? 0),
      write: async (tag, nonce) => commit(tag, { id: await insert(), nonce, tags: [tag] }),
    };
  }

  return {
    connect,
    prune(kept) {
      pruned = addNonces(pruned, stamps.splice(0, Math.max(0, stamps.length - kept)));
    },
    statementsBetween: (from, to) => times.filter((time) => time >= from && time < to).length,
  };
}
