/** The real ledger, registrations and commits of one process, over the simulated table. `without` removes one safeguard. */
import { NO_CATALOG } from '../../server/src/content/schema/catalog';
import { Commits } from '../../server/src/content/watch/commits';
import { LateCommits } from '../../server/src/content/watch/late-commits';
import { Leases } from '../../server/src/stores/ledger/leases';
import { Ledger } from '../../server/src/stores/ledger/ledger';
import { ListedTables } from '../../server/src/stores/ledger/listed-tables';
import { WriterRegistration } from '../../server/src/stores/ledger/writer-registration';
import { simulatedFailure } from './simulation';

export const CONTENT = ['a', 'b', 'c'];
export const LOGS = Array.from({ length: 12 }, (_, index) => `log${index}`);

/** Each write invalidates its table's name. */
const SCHEMA = {
  current: { isCurrent: () => true },
  catalog: { ...NO_CATALOG, tables: new Set([...CONTENT, ...LOGS]) },
  tables: { named: () => undefined, isContent: (name) => CONTENT.includes(name) },
  resolver: {
    lookupsOn: () => undefined,
    resolve: async (changes) => ({ flags: [], tags: changes.map(({ table }) => table) }),
  },
};

/** Each changes some of the parts before they are wired together. */
export const SAFEGUARDS = {
  'the wait for leases': (parts) => (parts.leaseClock = { ...parts.clock, sleepUntil: async () => undefined }),
  'registering before the commit': (parts) => (parts.begun = (write) => ({ ...write, ready: undefined })),
  'the stamp for an overdue writer': ({ rows }) => (rows.stampOverdue = async () => false),
  'staying registered with a stamp unsent': (parts) =>
    (parts.begun = (write) => ({ ...write, end: () => write.end(true) })),
  'repeats for a statement in transit': (parts) => (parts.followed = (late) => ({ ...late, mayBeInTransit: false })),
  'asking the server what still runs': ({ rows }) => (rows.isRunning = async () => false),
  'following a lost writer’s statements': (parts) => (parts.followsLost = false),
  'waiting for writers to learn of a table': ({ rows }) => {
    const { listTable } = rows;
    rows.listTable = (name) => listTable(name).then(() => []);
  },
  'the list in each renewal': ({ rows }) => {
    const { renewWriter } = rows;
    rows.renewWriter = (nonce) => renewWriter(nonce).then((listed) => listed && []);
  },
  'the writer’s own list': (parts) => (parts.ownList = { includesAny: () => false }),
  'the age of a result': (parts) => (parts.knowsAge = false),
};

export function startProcess(world, table, { without, isCalm = false, failureRate = 0.005 } = {}) {
  const process = world.createProcess({ isCalm, failureRate });
  const rows = table.connect(process);
  const clock = { now: process.now, sleepUntil: process.sleepUntil };
  const parts = {
    rows,
    clock,
    leaseClock: clock,
    begun: (write) => write,
    followed: (late) => late,
    followsLost: true,
    knowsAge: true,
  };
  SAFEGUARDS[without]?.(parts);

  const listed = new ListedTables({ rows, clock, ownNonce: () => writers.nonce });
  const writers = new WriterRegistration({ rows, clock, listed: parts.ownList ?? listed });
  const ledger = new Ledger({
    rows,
    recency: new Leases(rows, parts.leaseClock),
    maxSize: 100_000,
    keepsHistory: false,
    ownWriter: () => writers.nonce,
    onOtherWriter: () => undefined,
    onWriterLost: () => parts.followsLost && commits.noteLostWriter(),
  });
  const lateCommits = new LateCommits({ clock, isRunning: rows.isRunning });

  let losesStamps = 0;
  let unconfirmed = 0;
  async function send({ tags }) {
    if (tags.length === 0) return true;
    ledger.copy.stampLocally(tags);
    for (let attempt = 0; attempt < 3 && losesStamps === 0; attempt += 1) {
      const stamped = await ledger.stamp(tags).catch(() => undefined);
      if (stamped) return stamped.isEverywhere.then(() => true);
    }
    unconfirmed += 1;
    return false;
  }

  const commits = new Commits({
    dialect: 'postgres',
    writers: { begin: () => parts.begun(writers.begin()) },
    lateCommits: { follow: (late) => lateCommits.follow(parts.followed(late)) },
    invalidator: { expectWrite: () => ({ settle: (invalidation, onSent) => send(invalidation).then(onSent) }) },
  });
  commits.schema = SCHEMA;
  const cached = new Map();

  return {
    process,
    async read(name, { takesMs = 0 } = {}) {
      const stamps = await ledger.current();
      const fragment = cached.get(name);
      if (fragment && stamps.holds(fragment.since, ['all|', name])) return { value: fragment.value, isHit: true };

      const [since, beganAt] = [stamps.position, clock.now()];
      const value = await rows.readValue(name);
      await clock.sleepUntil(clock.now() + takesMs);
      const isKept =
        CONTENT.includes(name) ||
        (await listed.areStampedSince([name], parts.knowsAge ? beganAt : clock.now(), since.epoch));
      if (isKept) cached.set(name, { since, value });
      return { value, isHit: false };
    },

    /** `send` makes the statement take effect, and throws if it gets no answer. Returns whether the stamp was confirmed. */
    async write(name, send, { losesStamp = false } = {}) {
      const before = unconfirmed;
      const run = async () => {
        await process.delay();
        const isAnswered = send();
        losesStamps += Number(losesStamp);
        await process.delay();
        if (!isAnswered) throw simulatedFailure();
      };
      await commits.commit({ call: { run, afterRelease: (work) => work }, writes: [{ kind: 'table', table: name }] });
      losesStamps -= Number(losesStamp);
      return unconfirmed === before;
    },
  };
}
