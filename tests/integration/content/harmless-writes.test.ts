/** Whatever befalls the database or the plugin, the app's statements do what they would without it, and hits stay fresh. */
import createKnex from 'knex';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, TAG } from '../../support/app';
import { createToken } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique } from '../../support/content.mjs';
import { DATABASE, knexConfigOf } from '../../support/database';
import { createGate } from '../../support/gate.mjs';
import { untilNoWriter } from '../../support/ledger';
import { outcomeOf, warm } from '../../support/probes';
import { until } from '../../support/processes.mjs';
import { driverOf, statementsOf } from '../../support/statements.mjs';

const app = await bootApp({
  config: { responses: { enabled: true }, sources: { [TAG]: 'tags' }, ignoreFields: { [ARTICLE]: ['body'] } },
  register: (strapi) => (strapi.components['shared.seo'].pluginOptions = { i18n: { localized: true } }),
});
const { strapi, cache, http } = app;
const knex = strapi.db.connection;
const isServer = DATABASE !== 'sqlite';

/** Another program's view of the database. */
const outside = createKnex(knexConfigOf(app.env));
afterAll(() => outside.destroy());
await outside.schema.createTable('request_log', (table) => (table.increments('id'), table.string('path')));

const newTag = async (data) => ({ id: (await publish(app, TAG, { name: 'old', ...data })).id });
const nameOf = async (tag, through = outside) => (await through('tags').where(tag).first())?.name;
const cached = (key, read) => cache.fragment({ key, withElements: true }, read);
const cachedName = (tag) => cached(['name', tag.id], async () => (await nameOf(tag, knex)) ?? null);
const stampCount = async () => (await outside('cache_flag_ledger').where({ kind: 'stamp' }).pluck('id')).length;
const OTHER_BACKENDS = 'from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()';

/** After a fault: until the store is in use again, and no registration is left to run out. */
async function recover() {
  await until('the store', async () => (await http.get('/api/tags')).headers['x-cache'] === 'HIT');
  await untilNoWriter(outside, () => http.get('/api/tags'));
}

/** Until the result is called, or the test ends. */
async function lockLedger() {
  const trx = await outside.transaction();
  await trx.raw(DATABASE === 'mysql' ? 'lock tables cache_flag_ledger write' : 'lock table cache_flag_ledger');
  const unlock = async () => {
    if (DATABASE === 'mysql' && !trx.isCompleted()) await trx.raw('unlock tables');
    if (!trx.isCompleted()) await trx.commit();
  };
  onTestFinished(() => unlock().then(recover));
  return unlock;
}

test('a component that says it is localized can be saved, published and deleted, and is fresh', async () => {
  const article = await publishArticle(app, { seo: { description: 'first' } });
  const read = () => http.get(`/api/articles/${article.documentId}?populate=seo`);
  await warm(read);
  await warm(() => http.get('/api/authors'));
  await republish(app, ARTICLE, article, { seo: { description: 'second' } });
  expect((await read()).body.data.seo.description).toBe('second');
  await strapi.documents(ARTICLE).delete({ documentId: article.documentId });
  expect([(await read()).status, outcomeOf(await http.get('/api/authors'))]).toEqual([404, 'HIT']);
});

test.each(['commit', 'rollback'])('a transaction that the driver has begun ends with its %s', async (end) => {
  const tag = await newTag();
  await cachedName(tag);
  const connection = await knex.client.acquireConnection();
  const send = (sql) => (isServer ? (connection.promise?.() ?? connection).query(sql) : connection.exec(sql));
  await send('begin');
  await knex('tags').where(tag).update({ name: 'new' }).connection(connection);
  await send(end);
  await knex.client.releaseConnection(connection);
  expect([await nameOf(tag), await cachedName(tag)]).toEqual(Array(2).fill(end === 'commit' ? 'new' : 'old'));
});

test.each([
  ['a uid field', TAG, 'tags rename column slug to gone', 'tags rename column gone to slug'],
  ['a relation', AUTHOR, 'articles_author_lnk rename to gone', 'gone rename to articles_author_lnk'],
])('saves and deletes work, and are fresh, once the next release has dropped %s', async (_, uid, drop, restore) => {
  const entry = await publish(app, uid, { name: 'old' });
  await outside.raw(`alter table ${drop}`);
  onTestFinished(() => outside.raw(`alter table ${restore}`));
  const { id, documentId } = entry;
  const names = () => cached(documentId, () => strapi.db.query(uid).findMany({ select: 'name', where: { id } }));
  await names();
  await strapi.db.query(uid).update({ where: { id }, data: { name: 'new' } });
  expect(await names()).toMatchObject([{ name: 'new' }]);
  await strapi.db.query(uid).delete({ where: { id } });
  expect(await names()).toEqual([]);
});

test('700 inserts into a log table leave the cache alone', async () => {
  await knex('request_log').insert({ path: 'first' });
  await warm(() => http.get('/api/tags'));
  const before = await stampCount();
  for (let count = 0; count < 700; count += 1) await knex('request_log').insert({ path: '/' });
  expect(outcomeOf(await http.get('/api/tags'))).toBe('HIT');
  if (isServer) expect(await stampCount()).toBe(before);
});

test('a table of the app’s own is fresh from the first result that reads it', async () => {
  await outside.schema.createTable('visits', (table) => table.increments('id'));
  const read = vi.fn(async () => (await knex('visits').pluck('id')).length);
  for (const count of [1, 2]) {
    await knex('visits').insert({ id: count });
    await until('a hit', async () => {
      read.mockClear();
      expect(await cached('visits', read)).toBe(count);
      return read.mock.calls.length === 0;
    });
  }
});

test('ten writers on one row lose no increment, and open no transaction', async () => {
  const { id } = await publishArticle(app, { rating: 0 });
  const rating = () => cached(['rating', id], async () => (await knex('articles').where({ id }).first()).rating);
  const increments = async () => {
    for (let count = 1; count <= 10; count += 1) {
      await knex('articles').where({ id }).increment('rating');
      expect(await rating()).toBeGreaterThanOrEqual(count);
    }
  };
  const { app: sent } = await statementsOf(strapi, () => Promise.all(Array.from({ length: 10 }, increments)));
  expect([await rating(), sent.filter((sql) => /^begin/i.test(sql))]).toEqual([100, []]);
});

test('a condition on an ignored field that its own transaction has set is followed', async () => {
  const [{ id }, other, body] = [await publishArticle(app, { title: 'old' }), await publishArticle(app), unique()];
  const title = () => cached(body, async () => (await strapi.db.query(ARTICLE).findOne({ where: { id } })).title);
  await title();
  await knex.transaction(async (trx) => {
    await trx('articles').where({ id: other.id }).update({ title: 'other' });
    await trx('articles').where({ id }).update({ body });
    await trx('articles').where({ body }).update({ title: 'new' });
  });
  expect(await title()).toBe('new');
});

test('a fault of the plugin fails no write, and leaves nothing stale', async () => {
  const tag = await newTag();
  await cachedName(tag);
  // The plugin asks this of the tables that a statement writes to, before it is sent.
  const spy = vi.spyOn(Array.prototype, 'every').mockImplementation(function (test) {
    if (this[0] !== 'tags') return !this.some((...each) => !test(...each));
    spy.mockRestore();
    throw new Error('A bug.');
  });
  onTestFinished(() => spy.mockRestore());
  await knex.raw('update tags set name = ? where id = ?', ['new', tag.id]);
  expect([await nameOf(tag), await cachedName(tag)]).toEqual(['new', 'new']);
  expect(app.logs.join()).toContain('Could not follow a statement, so everything is invalidated: A bug.');
});

test('a tracer that delays each statement on its way to the driver holds up no write', async () => {
  const tag = await newTag();
  const dialect = Object.getPrototypeOf(knex.client);
  const { _query: send } = dialect;
  const spy = vi.spyOn(dialect, '_query').mockImplementation(async function (...args) {
    await new Promise(setImmediate);
    return send.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
  for (const write of [(update) => update(knex), (update) => knex.transaction(update)]) {
    const name = unique();
    await cachedName(tag);
    await write((through) => through('tags').where(tag).update({ name }));
    expect(await cachedName(tag)).toBe(name);
  }
});

describe('a lone update that another write overtakes', () => {
  const WRITERS = {
    'in this process': (tag, slug) => knex('tags').where(tag).update({ slug }),
    async 'in another process'(tag, slug) {
      const writer = { kind: 'writer', version: 1, nonce: 5 };
      await outside('cache_flag_ledger').insert({ ...writer, data: `${Date.now() + 60_000}` });
      onTestFinished(() => outside('cache_flag_ledger').where(writer).delete());
      await outside('tags').where(tag).update({ slug });
    },
  };

  // SQLite's one connection is held by the lone update, so nothing can be cached in between.
  test.runIf(isServer).each(Object.keys(WRITERS))(
    '%s still invalidates what rested on the value in between',
    async (other) => {
      const [tag, between, last, gate] = [await newTag({ slug: unique() }), unique(), unique(), createGate()];
      const driver = driverOf(strapi, 'query');
      const { query } = driver;
      const spy = vi.spyOn(driver, 'query').mockImplementation(function (...args) {
        const send = () => query.apply(this, args);
        return JSON.stringify(args).includes(last) ? gate.wait().then(send) : send();
      });
      onTestFinished(() => (gate.open(), spy.mockRestore()));
      const count = () => cached(between, () => strapi.db.query(TAG).count({ where: { slug: between } }));

      const lone = Promise.resolve(knex('tags').where(tag).update({ slug: last }));
      await gate.reached;
      await WRITERS[other](tag, between);
      expect(await count()).toBe(1);
      await warm(() => http.get('/api/categories'));
      gate.open();
      await lone;
      expect([await count(), outcomeOf(await http.get('/api/categories'))]).toEqual([0, 'HIT']);
    },
  );
});

describe.runIf(isServer)('on a server', () => {
  test('a filter through a relation can have 33,000 values', async () => {
    const names = Array.from({ length: 33_000 }, (_, index) => `name ${index}`);
    const count = () => strapi.documents(ARTICLE).count({ filters: { tags: { name: { $in: [...names, 'many'] } } } });
    expect(await cached('many', count)).toBe(0);
    await publishArticle(app, { tags: [(await newTag({ name: 'many' })).id] });
    expect(await cached('many', count)).toBe(1);
  });

  test('a table of the same name in another schema is written as it is', async () => {
    const schema = unique('other').replace('-', '_');
    await outside.raw('create schema ??', [schema]);
    await outside.raw('create table ??.tags (id integer, label text)', [schema]);
    await outside(`${schema}.tags`).insert({ id: 1, label: 'old' });
    const label = () => cached(schema, () => knex(`${schema}.tags`).where({ id: 1 }).pluck('label'));
    await label();
    expect(await knex(`${schema}.tags`).where({ id: 1 }).update({ label: 'new' })).toBe(1);
    expect(await label()).toEqual(['new']);
  });

  test.each([
    ['a log insert', 0, () => knex('request_log').insert({ path: '/' })],
    ['an increment', 3, ({ id }) => knex('articles').where({ id }).increment('rating')],
    ['an update', 3, ({ id }) => strapi.db.query(ARTICLE).update({ where: { id }, data: { title: unique() } })],
    ['a create', 3, () => publishArticle(app, { seo: { description: 'new' }, tags: [1] })],
    ['a publish', 5, ({ documentId }) => strapi.documents(ARTICLE).publish({ documentId })],
  ])('%s adds at most %d round trips', async (_, most, write) => {
    const article = await publishArticle(app, { rating: 1, seo: { description: 'old' }, tags: [1] });
    const counts = [];
    // The fewest of several, since renewals, pruning and the catalog go on in the background.
    for (let round = 0; round < 5; round += 1)
      counts.push((await statementsOf(strapi, () => write(article))).own.length);
    expect(Math.min(...counts)).toBeLessThanOrEqual(most);
  });

  test('the plugin opens three connections at most', async () => {
    const work = (_, index) =>
      index % 2 ? publishArticle(app) : http.get(`/api/articles?filters[tags][name]=${unique()}`).expect(200);
    const { calls } = await statementsOf(strapi, () => Promise.all(Array.from({ length: 8 }, work)));
    const own = calls.filter(({ sql, isApps }) => !isApps && /commit$/.test(sql));
    expect(new Set(own.map(({ connection }) => connection)).size).toBe(3);
  });

  test('a lock on the ledger keeps no write from committing', async () => {
    const tag = await newTag();
    const unlock = await lockLedger();
    const writes = [];
    for (const name of ['first', 'second']) {
      writes.push(knex.transaction((trx) => trx('tags').where(tag).update({ name })));
      await expect.poll(() => nameOf(tag)).toBe(name);
    }
    await unlock();
    expect([await Promise.all(writes), await cachedName(tag)]).toEqual([[1, 1], 'second']);
  });

  test('a commit goes through, and is fresh, while DDL is waiting for it', async () => {
    const tag = await newTag();
    await cachedName(tag);
    const trx = await knex.transaction();
    await trx('tags').where(tag).update({ name: 'new' });
    const altering = Promise.resolve(outside.raw('alter table tags add column waited integer'));
    const waiting =
      DATABASE === 'mysql'
        ? outside('information_schema.processlist').where('state', 'like', 'Waiting for table%')
        : outside('pg_locks').where({ granted: false });
    await until('the DDL to wait', () => waiting.clone().first());
    await trx.commit();
    await altering;
    expect(await cachedName(tag)).toBe('new');
  });

  const TIMEOUTS = {
    knex: (query) => query.timeout(200),
    'the driver': (query) => query.options(DATABASE === 'mysql' ? { timeout: 200 } : { query_timeout: 200 }),
  };

  test.each(Object.keys(TIMEOUTS))('an update that times out in %s, and commits later, is seen', async (where) => {
    const tag = await newTag();
    const holder = await outside.transaction();
    await holder('tags').where(tag).forUpdate();
    // The pool would hand the connection out again while it is still waiting.
    const connection = await knex.client.acquireConnection();
    onTestFinished(() => knex.client.releaseConnection(connection));
    const update = knex('tags').where(tag).update({ name: 'late' }).connection(connection);
    await expect(TIMEOUTS[where](update)).rejects.toThrow(/timeout/i);
    expect(await cachedName(tag)).toBe('old');

    await holder.commit();
    await expect.poll(() => nameOf(tag)).toBe('late');
    await expect.poll(() => cachedName(tag)).toBe('late');
    // No transaction has stayed open with the row's lock.
    expect(await outside('tags').where(tag).update({ slug: unique() }).timeout(10_000)).toBe(1);
  });
});

describe.runIf(DATABASE === 'mysql')('on MySQL', () => {
  test('writes under `lock tables` are fresh, and the plugin does not ask for their rows', async () => {
    const tag = await newTag();
    await cachedName(tag);
    const connection = await knex.client.acquireConnection();
    await knex.raw('lock tables tags write').connection(connection);
    const { own } = await statementsOf(strapi, () =>
      knex('tags').where(tag).update({ name: 'new' }).connection(connection),
    );
    await knex.raw('unlock tables').connection(connection);
    await knex.client.releaseConnection(connection);
    expect([await cachedName(tag), own.filter((sql) => sql.includes('from `tags`'))]).toEqual(['new', []]);
  });

  test('a connection that is lost during a query by the driver can be given back', async () => {
    const connection = await knex.client.acquireConnection();
    const lost = new Promise((resolve) => connection.once('error', resolve));
    connection.query('update tags set name = name where sleep(60)').on('error', () => undefined);
    await until('the update', () =>
      outside('information_schema.processlist').where('info', 'like', 'update tags%').first(),
    );
    await outside.raw(`kill ${connection.threadId}`);
    await lost;
    await expect(knex.client.releaseConnection(connection)).resolves.toBeUndefined();
  });
});

describe.runIf(DATABASE === 'postgres')('on PostgreSQL', () => {
  test('what a transaction wrote is seen if its ROLLBACK timed out, and the next one commits it', async () => {
    const [tag, locked] = [await newTag(), await newTag()];
    const holder = await outside.transaction();
    await holder('tags').where(locked).forUpdate();
    const connection = await knex.client.acquireConnection();
    const failing = knex.transaction(
      async (trx) => {
        await trx('tags').where(tag).update({ name: 'new' });
        connection.connectionParameters.query_timeout = 200;
        await trx('tags').where(locked).update({ name: 'new' });
      },
      { connection },
    );
    await expect(failing).rejects.toThrow(/timeout/);
    connection.connectionParameters.query_timeout = false;
    await holder.rollback();
    await connection.query('select 1');
    await until('a hit', async () => outcomeOf(await http.get(`/api/tags?filters[id]=${tag.id}`)) === 'HIT');
    await knex.transaction((trx) => trx.raw('select 1'), { connection });
    await knex.client.releaseConnection(connection);
    expect((await http.get(`/api/tags?filters[id]=${tag.id}`)).body.data).toMatchObject([{ name: 'new' }]);
  });

  test('a cursor or a block of code in a transaction invalidates nothing before the commit', async () => {
    // Not the tags, which are invalidated again and again after the timeouts above.
    const read = () => http.get('/api/authors');
    const trx = await knex.transaction();
    await warm(read);
    for (const sql of [
      'declare some_tags cursor for select id from tags',
      'fetch 1 from some_tags',
      'do $$ begin end $$',
    ])
      await trx.raw(sql);
    const during = outcomeOf(await read());
    await trx.commit();
    expect([during, outcomeOf(await read())]).toEqual(['HIT', 'MISS']);
  });

  test('a POST whose connections are killed while it waits for its stamp has its row', async () => {
    const [token, name] = [await createToken(app), unique()];
    await token.http.get('/api/tags');
    const unlock = await lockLedger();
    const posting = Promise.resolve(token.http.post('/api/tags').send({ data: { name } }));
    await until('the row', () => outside('tags').where({ name }).first());
    await outside.raw(
      `select pg_terminate_backend(pid) ${OTHER_BACKENDS} and state = 'active' and query ~ 'cache_flag_ledger'`,
    );
    await unlock();
    expect((await posting).status).toBe(201);
    expect((await http.get(`/api/tags?filters[name]=${name}`)).body.data).toHaveLength(1);
  });

  test('no insert that has returned is lost, or unseen, while statements are cancelled all the time', async () => {
    const [name, returned] = [unique(), []];
    let failures = 0;
    const isDone = () => returned.length >= 300 && failures >= 3;
    async function keepInserting() {
      for (let count = 0; !isDone() && count < 20_000; count += 1)
        await knex('tags')
          .insert({ name }, ['id'])
          .then(
            ([{ id }]) => returned.push(id),
            () => (failures += 1),
          );
    }
    const inserting = Promise.all(Array.from({ length: 6 }, keepInserting));
    let isOver = false;
    void inserting.then(() => (isOver = true));
    const ids = () => cached(name, () => knex('tags').where({ name }).pluck('id'));
    while (!isOver) {
      await outside.raw(
        `select pg_sleep(0.003), pg_cancel_backend(pid) ${OTHER_BACKENDS} and query ~ '^insert into "tags"'`,
      );
      await ids().catch(() => undefined);
    }
    expect(isDone()).toBe(true);
    for (const stored of [await outside('tags').where({ name }).pluck('id'), await ids()])
      expect(returned.filter((id) => !stored.includes(id))).toEqual([]);
  });
});
