/** Simulated time, processes and a ledger table. The same seed gives the same run. */
import { addNonces } from '../../server/src/stores/ledger/rows';
import { WRITER_LIFETIME_MS } from '../../server/src/stores/ledger/writer-registration';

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
        // A failed statement fails its read or its write, which then has not returned.
        Promise.resolve(event.action()).catch((error) => {
          if (!error.isSimulated) throw error;
        });
        await new Promise(setImmediate);
      }
    },
    /** A calm one has a true clock, and its statements are quick and never fail. */
    createProcess({ isCalm, failureRate }) {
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
        failureRate: isCalm ? 0 : failureRate,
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

export const simulatedFailure = () => Object.assign(new Error('failed'), { isSimulated: true });

export function createTable(world) {
  const values = {};
  const times = [];
  const listed = new Set();
  /** When each statement began that the server is still running. */
  const running = new Set();
  let [stamps, registrations, writers, pruned, lastId] = [[], [], [], 0, 0];

  const isAmong = (keys) => (row) => keys.some(({ id }) => id === row.id);
  const isOverdue = ({ until }) => until < world.time;
  const snapshot = (wanted) => ({
    checksum: addNonces(pruned, stamps),
    stamps: stamps.filter(wanted),
    registrations: structuredClone(registrations),
    writers: writers.map((writer) => ({ ...writer, isOverdue: isOverdue(writer) })),
  });
  const addStamp = (stamp) => (stamps = [...stamps, stamp].sort((a, b) => a.id - b.id));
  const commit = (table) => (values[table] = (values[table] ?? 0) + 1);

  function connect(process) {
    /** It takes effect at one moment between its sending and its answer, and may fail on either side of that. */
    const statement =
      (effect) =>
      async (...args) => {
        const mayFail = () => {
          if (world.random() < process.failureRate) throw simulatedFailure();
        };
        await process.delay();
        mayFail();
        times.push(world.time);
        const result = effect(...args);
        await process.delay();
        mayFail();
        return result;
      };
    const nextId = statement(() => (lastId += 1));
    const commitStamp = statement((stamp) => addStamp(stamp) && structuredClone(registrations));

    return {
      readAfter: statement((afterId) => snapshot(({ id }) => id > afterId)),
      readKeys: statement(() => snapshot(() => true)),
      readStamps: statement((keys) => stamps.filter(isAmong(keys))),
      readRegistrations: statement(() => structuredClone(registrations)),
      stamp: async (nonce, tags) => commitStamp({ id: await nextId(), nonce, tags }),
      register: statement((nonce) => registrations.push({ id: (lastId += 1), nonce, isRevoked: false })),
      revoke: statement((keys) => registrations.filter(isAmong(keys)).forEach((row) => (row.isRevoked = true))),
      unregister: statement((keys) => (registrations = registrations.filter((row) => !isAmong(keys)(row)))),
      addWriter: statement((nonce) => {
        writers.push({ id: (lastId += 1), nonce, until: world.time + WRITER_LIFETIME_MS });
        return [...listed];
      }),
      renewWriter: statement((nonce) => {
        const own = writers.find((writer) => writer.nonce === nonce);
        return own && Object.assign(own, { until: world.time + WRITER_LIFETIME_MS }) && [...listed];
      }),
      removeWriter: statement((nonce) => (writers = writers.filter((writer) => writer.nonce !== nonce))),
      stampOverdue: statement(({ id }, nonce) => {
        if (!writers.some((writer) => writer.id === id && isOverdue(writer))) return false;
        writers = writers.filter((writer) => writer.id !== id);
        return Boolean(addStamp({ id, nonce, tags: ['all|'] }));
      }),
      listTable: statement((name) => listed.add(name) && writers.map(({ nonce }) => nonce)),
      isRunning: statement((ageMs) => [...running].some((beganAt) => beganAt <= world.time - ageMs)),
      readValue: statement((table) => values[table] ?? 0),
    };
  }

  return {
    connect,
    commit,
    /** A statement that the server runs for a long time. */
    commitAfter(ms, action) {
      const beganAt = world.time;
      running.add(beganAt);
      world.at(beganAt + ms, () => running.delete(beganAt) && action());
    },
    prune(kept) {
      pruned = addNonces(pruned, stamps.splice(0, Math.max(0, stamps.length - kept)));
    },
    statementsBetween: (from, to) => times.filter((time) => time >= from && time < to).length,
    stampsOf: (tag) => stamps.filter(({ tags }) => tags.includes(tag)).length,
  };
}
