/** Handlers whose queries fail, are shared, or outlive the answer. */
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';

import { createGate } from '../../support/gate.mjs';
import { until } from '../../support/processes.mjs';

const TAG = 'api::tag.tag';
const AUTHOR = 'api::author.author';
const EVENT = 'api::event.event';

const namesOf = async (strapi, uid = TAG) =>
  (await strapi.db.query(uid).findMany({ orderBy: 'id' })).map(({ name }) => name);
let edits = 0;
const rename = (strapi, uid = TAG) => strapi.db.query(uid).updateMany({ data: { name: `name ${(edits += 1)}` } });

async function withPoolExhausted({ strapi, code, get }, block) {
  // After everything was invalidated, the first request needs a connection to read the admin panel's settings.
  const { handler } = code;
  code.handler = () => 'ready';
  await get('/open/:id?ready');
  code.handler = handler;

  const { client } = strapi.db.connection;
  const held = await Promise.all(Array.from({ length: client.pool.max }, () => client.acquireConnection()));
  await block(client.pool).finally(() => held.forEach((one) => client.releaseConnection(one)));
}

/** Requests the paths at once, lets `release` run when all of their handlers have begun, and records the answers. */
async function together({ code, send, record }, paths, handler, release) {
  const allIn = createGate();
  let arrived = 0;
  code.handler = (ctx) => {
    const answer = handler(ctx);
    arrived += 1;
    if (arrived === paths.length) allIn.open();
    return answer;
  };
  const answers = [];
  for (const [index, path] of paths.entries()) {
    answers.push(send(path));
    await until('the handler', () => arrived > index);
  }
  await allIn.wait().then(release);
  for (const answer of await Promise.all(answers)) record(answer);
}

const FROM_BOOT = Promise.resolve();
const THREE = ['a', 'b', 'c'].map((name) => `/open/:id?${name}`);

async function freshAfterEdit({ strapi, get, warm }, paths = THREE) {
  await rename(strapi);
  for (const path of paths) await get(path);
  // Each has now been computed alone, and has no dependency but its own.
  for (const path of paths) await warm(path);
  await rename(strapi, AUTHOR);
  for (const path of paths) await get(path, {}, 'HIT');
}

/** Runs `load` once for all who ask while it is running. */
function shared(load) {
  let running;
  return () => (running ??= load().finally(() => (running = undefined)));
}

async function countViews({ strapi, code, get, note, check, logs }, schedule) {
  const { id } = await strapi.db.query(EVENT).create({ data: { views: 0 } });
  const writes = [];
  const count = () => strapi.db.connection('events').where({ id }).increment('views').then();
  code.handler = () => {
    writes.push(schedule(count));
    return 'viewed';
  };
  for (let view = 0; view < 20; view += 1) {
    await get('/counted/:id');
    await Promise.all(writes);
  }
  note((await strapi.db.query(EVENT).findOne({ where: { id } })).views);
  check(logs.filter((line) => line.includes('"/counted/:id" wrote to the database after')).length, 1);
}

export default {
  async 'a fallback for an exhausted pool'({ strapi, code, get, warm }) {
    code.handler = () => namesOf(strapi).catch(() => []);
    await withPoolExhausted({ strapi, code, get }, async (pool) => {
      const { acquireTimeoutMillis } = pool;
      pool.acquireTimeoutMillis = 1;
      await get('/open/:id', {}, 'database-error');
      pool.acquireTimeoutMillis = acquireTimeoutMillis;
    });
    await warm('/open/:id');
  },

  async 'a fallback for a query that fails'({ strapi, code, cache, get }) {
    for (const around of [(block) => block(), (block) => cache.untracked(block)]) {
      code.handler = () => around(() => strapi.db.connection('tags').select('missing').then()).catch(() => []);
      await get('/open/:id', {}, 'database-error');
    }
  },

  async 'a query that loses a race'({ strapi, code, cache, get, untilHit }) {
    const fragment = () => cache.fragment({ key: 'raced' }, () => namesOf(strapi));
    for (const [index, read] of [() => namesOf(strapi), fragment].entries()) {
      let query;
      code.handler = () => Promise.race([(query = read()), new Promise((resolve) => setTimeout(resolve, 1, []))]);
      await withPoolExhausted({ strapi, code, get }, () => get(`/open/:id?${index}`, {}, 'unfinished'));
      await query;
      code.handler = read;
      await get(`/open/:id?${index}`);
      await untilHit(`/open/:id?${index}`);
    }
  },

  async 'a query that loses a race before it has begun'({ strapi, code, get }) {
    const queue = createGate();
    let query;
    code.handler = () => Promise.race([(query = queue.wait().then(() => namesOf(strapi))), []]);
    await get('/open/:id');
    queue.open();
    await query;
    code.handler = () => namesOf(strapi);
    await get('/open/:id');
  },

  async 'a handler that stops when its caller hangs up'({ strapi, code, cache, start, get, record }) {
    for (const [index, around] of [(block) => block(), (block) => cache.fragment({ key: 'half' }, block)].entries()) {
      const first = createGate();
      let runs = 0;
      code.handler = (ctx) =>
        around(async () => {
          const names = await namesOf(strapi);
          runs += 1;
          if (runs === 1) await Promise.all([first.wait(), once(ctx.res, 'close')]);
          return ctx.res.destroyed ? names.slice(0, 1) : names;
        });
      const path = `/open/:id?${index}`;
      const leaving = start(path);
      await first.reached;
      const arrival = once(strapi.server.httpServer, 'request');
      const waiting = start(path);
      await arrival;
      leaving.answer.catch(() => undefined);
      leaving.hangUp();
      first.open();
      record(await waiting.answer);
      await get(path);
    }
  },

  async 'a promise that is running'(kit) {
    const gate = createGate();
    const load = shared(() => namesOf(kit.strapi).then((names) => gate.wait().then(() => names)));
    await together(kit, THREE, load, gate.open);
    await freshAfterEdit(kit);
  },

  async 'a promise that a route without caching has started'(kit) {
    const gate = createGate();
    const load = shared(() => namesOf(kit.strapi).then((names) => gate.wait().then(() => names)));
    await together(kit, ['/uncached/:id', ...THREE], load, gate.open);
    await freshAfterEdit(kit);
  },

  async 'a promise of a route without caching, for handlers that also read the same table'(kit) {
    const { strapi } = kit;
    const [first, second] = await strapi.db.query(TAG).findMany({ orderBy: 'id' });
    const nameOf = async ({ id }) => (await strapi.db.query(TAG).findOne({ where: { id } })).name;
    const gate = createGate();
    const load = shared(() => nameOf(second).then((name) => gate.wait().then(() => name)));
    await together(kit, ['/uncached/:id', THREE[0]], () => Promise.all([load(), nameOf(first)]), gate.open);
    await strapi.db.query(TAG).update({ where: { id: second.id }, data: { name: 'shared' } });
    await kit.get(THREE[0]);
  },

  async 'a promise that gets its value from a fragment'(kit) {
    const gate = createGate();
    const fragment = () => kit.cache.fragment({ key: 'names', withElements: true }, () => namesOf(kit.strapi));
    await fragment();
    await together(
      kit,
      THREE,
      shared(() => fragment().then((names) => gate.wait().then(() => names))),
      gate.open,
    );
    await rename(kit.strapi);
    for (const path of THREE) await kit.get(path);
  },

  async 'a promise in a document middleware, on core routes'({ strapi, code, send, get, record }) {
    const [first, second] = await strapi.db.query(TAG).findMany({ orderBy: 'id' });
    const [gate, joined] = [createGate(), createGate()];
    const load = shared(() =>
      strapi.db
        .query(TAG)
        .findOne({ where: { id: second.id } })
        .then((tag) => gate.wait().then(() => tag.name)),
    );
    let calls = 0;
    code.documents = async ({ action }, next) => {
      if (action !== 'findOne') return next();
      if ((calls += 1) === 2) joined.open();
      const [slug, tag] = await Promise.all([load(), next()]);
      return { ...tag, name: 'decorated', slug };
    };
    const paths = ['a', 'b'].map((name) => `/tags/${first.documentId}?${name}`);
    const answers = [send(paths[0])];
    await gate.reached;
    answers.push(send(paths[1]));
    await joined.wait().then(gate.open);
    for (const answer of await Promise.all(answers)) record(answer);
    await strapi.db.query(TAG).update({ where: { id: second.id }, data: { name: 'in a document middleware' } });
    await get(paths[1]);
  },

  async 'a promise that read before an edit, joined after it'({ strapi, code, send, get, record }) {
    const [gate, joined] = [createGate(), createGate()];
    const load = shared(() => namesOf(strapi).then((names) => gate.wait().then(() => names)));
    code.handler = (ctx) => {
      if ('late' in ctx.query) joined.open();
      return load();
    };
    const early = send('/open/:id');
    await gate.reached;
    await rename(strapi);
    const late = send('/open/:id?late');
    await joined.wait().then(gate.open);
    record(await early);
    record(await late, 'shared-query');
    await get('/open/:id?late');
  },

  async 'a shared promise that falls back'(kit) {
    const gate = createGate();
    const failing = () => kit.strapi.db.connection('tags').select('missing');
    await together(
      kit,
      THREE,
      shared(() =>
        gate
          .wait()
          .then(failing)
          .catch(() => []),
      ),
      gate.open,
    );
    kit.code.handler = () => namesOf(kit.strapi);
    for (const path of THREE) await kit.get(path);
  },

  async 'a loader that batches, for handlers that also read the same table'(kit) {
    const { strapi } = kit;
    const tags = await strapi.db.query(TAG).findMany({ orderBy: 'id' });
    const gate = createGate();
    const wanted = [];
    const batch = shared(() =>
      gate.wait().then(() => strapi.db.query(TAG).findMany({ where: { id: wanted.splice(0) } })),
    );
    async function handler() {
      wanted.push(tags[1].id);
      const [own, loaded] = await Promise.all([strapi.db.query(TAG).findOne({ where: { id: tags[0].id } }), batch()]);
      return [own.name, loaded[0].name];
    }
    await together(kit, THREE, handler, gate.open);
    await strapi.db.query(TAG).update({ where: { id: tags[1].id }, data: { name: 'batched' } });
    for (const path of THREE) await kit.get(path);
  },

  async 'a queue that runs each task in the context of the one before'(kit) {
    const gate = createGate();
    const tasks = [];
    const work = async () => {
      await gate.wait();
      for (; tasks.length > 0; tasks.shift()) await tasks[0]();
    };
    const enqueue = (task) => new Promise((resolve) => tasks.push(() => task().then(resolve)) === 1 && work());
    await together(kit, THREE, () => enqueue(() => namesOf(kit.strapi)), gate.open);
    await rename(kit.strapi);
    for (const path of THREE) await kit.get(path);
  },

  async 'an emitter that hands out what one request has read'(kit) {
    const [gate, emitter] = [createGate(), new EventEmitter()];
    function handler() {
      const isFirst = emitter.listenerCount('names') === 0;
      const heard = once(emitter, 'names');
      if (isFirst) gate.wait().then(async () => emitter.emit('names', await namesOf(kit.strapi)));
      return heard;
    }
    await together(kit, THREE, handler, gate.open);
    await rename(kit.strapi);
    kit.code.handler = async () => [await namesOf(kit.strapi)];
    for (const path of THREE) await kit.get(path, {}, 'MISS');
  },

  async 'a value that passes through a third request'(kit) {
    for (const [round, middle] of ['/open/:id', '/uncached/:id'].entries()) {
      const gate = createGate();
      const read = shared(() => namesOf(kit.strapi).then((names) => gate.wait().then(() => names)));
      const reversed = shared(async () => (await read()).toReversed());
      const paths = [`/open/:id?first=${round}`, `${middle}?second=${round}`, `/open/:id?third=${round}`];
      await together(kit, paths, (ctx) => (ctx.query.first ? read() : reversed()), gate.open);
      await kit.get(paths[2], {}, 'HIT');
      await rename(kit.strapi);
      await kit.get(paths[2], {}, 'MISS');
    }
  },

  async 'a fallback of its own for a shared query that failed'(kit) {
    const gate = createGate();
    const load = shared(() => gate.wait().then(() => kit.strapi.db.connection('tags').select('missing')));
    const handler = () => Promise.all([load().catch(() => []), namesOf(kit.strapi, AUTHOR)]);
    await together(kit, THREE, handler, gate.open);
    kit.code.handler = () => Promise.all([namesOf(kit.strapi), namesOf(kit.strapi, AUTHOR)]);
    for (const path of THREE) await kit.get(path, {}, 'MISS');
  },

  async 'a fallback for a shared query that is too slow'({ strapi, code, get, send, record }) {
    for (const way of ['promise', 'loader']) {
      const [slow, impatient] = [`/open/:id?${way}=slow`, `/open/:id?${way}=impatient`];
      const waiting = [];
      let answer;
      let query;
      await withPoolExhausted({ strapi, code, get }, async (pool) => {
        const load = () => (way === 'promise' ? query : new Promise((resolve) => waiting.push(resolve)));
        code.handler = () => (query = namesOf(strapi).then((names) => (waiting.forEach((give) => give(names)), names)));
        answer = send(slow);
        await until('the query', () => pool.numPendingAcquires() > 0);
        code.handler = () => Promise.race([load(), new Promise((resolve) => setTimeout(resolve, 1, []))]);
        await get(impatient);
      });
      record(await answer);
      code.handler = () => namesOf(strapi);
      await get(impatient);
    }
  },

  async 'a value that passes through a third request, after its first reader has answered'(kit) {
    const { strapi, code, send, record, get } = kit;
    const [first, second, joined] = [createGate(), createGate(), [createGate(), createGate()]];
    const read = shared(() => namesOf(strapi).then((names) => first.wait().then(() => names)));
    const kept = shared(() => read().then((names) => second.wait().then(() => names)));
    code.handler = ({ query }) => (query.joins ? (joined[query.joins].open(), kept()) : read());
    const reader = send('/open/:id');
    await first.reached;
    const middle = send('/open/:id?joins=0');
    await joined[0].wait().then(first.open);
    record(await reader);
    const last = send('/open/:id?joins=1');
    await joined[1].wait().then(second.open);
    for (const answer of [middle, last]) record(await answer);
    await rename(strapi);
    await get('/open/:id?joins=1', {}, 'MISS');
  },

  async 'a query that goes on after the request that began it has given up'({ strapi, code, get, send, record }) {
    const [load, joined] = [shared(() => namesOf(strapi)), createGate()];
    let patient;
    await withPoolExhausted({ strapi, code, get }, async () => {
      code.handler = () => Promise.race([load(), new Promise((resolve) => setTimeout(resolve, 1, []))]);
      await get('/open/:id?first', {}, 'unfinished');
      await get('/open/:id?second', {}, 'shared-query');
      code.handler = () => (joined.open(), load());
      patient = send('/open/:id?patient');
      await joined.wait();
    });
    record(await patient);
    await rename(strapi);
    for (const name of ['second', 'patient']) await get(`/open/:id?${name}`);
  },

  async 'a promise that goes on after the request that began it has answered'({ strapi, code, get, send, record }) {
    const [gate, joined] = [createGate(), createGate()];
    const load = shared(() => namesOf(strapi).then((names) => gate.wait().then(() => names)));
    code.handler = () => Promise.race([load(), gate.reached.then(() => [])]);
    await get('/open/:id?first');
    code.handler = () => (joined.open(), load());
    const late = send('/open/:id?late');
    await joined.wait().then(gate.open);
    record(await late);
    await rename(strapi);
    await get('/open/:id?late');
  },

  async "a loader whose callbacks are bound to their callers' contexts"(kit) {
    const [gate, waiting] = [createGate(), []];
    const deliver = (names) => waiting.splice(0).forEach((resolve) => resolve(names));
    const read = () => gate.wait().then(() => namesOf(kit.strapi).then(deliver));
    const load = () => new Promise((resolve) => waiting.push(AsyncResource.bind(resolve)) === 1 && read());
    await together(kit, THREE, load, gate.open);
    await rename(kit.strapi);
    for (const path of THREE) await kit.get(path);
  },

  async 'a promise that a request of the admin panel has started'(kit) {
    const gate = createGate();
    const load = shared(() => namesOf(kit.strapi).then((names) => gate.wait().then(() => names)));
    await together(kit, ['/admin/twin', THREE[0]], load, gate.open);
    await rename(kit.strapi);
    await kit.get(THREE[0]);
  },

  async "a socket or a finished promise of an earlier request shares none of that request's reads"(kit) {
    const { strapi, code, get } = kit;
    let settled;
    const call = async () => (await fetch(`http://127.0.0.1:${process.env.PORT}/favicon.ico`)).arrayBuffer();
    code.handler = async () => [await (settled = namesOf(strapi)).then(() => 'read'), (await call()).byteLength];
    await get('/open/:id?first');
    await rename(strapi);
    code.handler = async () => [await settled.then(() => 'kept'), (await call()).byteLength];
    await get('/open/:id?second', {}, 'MISS');
    await rename(strapi);
    await get('/open/:id?second', {}, 'HIT');
  },

  async 'a route without SQL, while other requests wait for theirs'({ strapi, code, get, send, record }) {
    const answers = [];
    await withPoolExhausted({ strapi, code, get }, async (pool) => {
      code.handler = (ctx) => ('plain' in ctx.query ? FROM_BOOT.then(() => 'no SQL') : namesOf(strapi));
      answers.push(send('/open/:id'), send('/uncached/:id'));
      await until('the queries', () => pool.numPendingAcquires() === 2);
      await get('/open/:id?plain', {}, 'MISS');
    });
    for (const answer of answers) record(await answer);
    await rename(strapi);
    await get('/open/:id?plain', {}, 'HIT');
  },

  'views that are counted after the answer': (kit) => countViews(kit, (count) => new Promise(setImmediate).then(count)),

  'views that are counted without waiting': (kit) => countViews(kit, (count) => count()),

  'views that are counted in a timer': (kit) =>
    countViews(kit, (count) => new Promise((resolve) => setTimeout(() => resolve(count()), 20))),

  async 'a write that happens once does not stop caching'({ strapi, code, get, untilHit, note }) {
    for (const isAwaited of [true, false]) {
      const name = `once ${isAwaited}`;
      const write = () => strapi.db.query(EVENT).create({ data: { name } });
      let written;
      code.handler = async () => {
        written ??= isAwaited ? write() : new Promise(setImmediate).then(write);
        if (isAwaited) await written;
        return 'done';
      };
      await get(`/open/:id?${isAwaited}`);
      await written;
      await untilHit(`/open/:id?${isAwaited}`);
      note(await strapi.db.query(EVENT).count({ where: { name } }));
    }
  },

  async 'a late write that is untracked may be skipped'({ strapi, code, cache, warm }) {
    const writes = [];
    code.handler = () => {
      writes.push(cache.untracked(() => strapi.db.query(EVENT).create({ data: {} })));
      return 'viewed';
    };
    await warm('/open/:id');
    await Promise.all(writes);
  },
};
