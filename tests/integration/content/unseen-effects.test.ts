/** The database can do more than a statement says. Then the plugin reads what it did, widens, or does not cache. */
import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

import createKnex from 'knex';
import { from as copyFrom } from 'pg-copy-streams';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';

import { AUTHOR, bootApp, TAG } from '../../support/app';
import { publish, republish, unique } from '../../support/content.mjs';
import { DATABASE, knexConfigOf } from '../../support/database';
import { outcomeOf, warm } from '../../support/probes';
import { until } from '../../support/processes.mjs';

const app = await bootApp({
  config: { responses: { enabled: true } },
  register: (strapi) => (strapi.contentType(TAG).attributes.extra = { type: 'json' }),
});
const { strapi, cache, http } = app;
const knex = strapi.db.connection;
const outside = createKnex(knexConfigOf(app.env));
afterAll(() => outside.destroy());

/** Caches the read, checks that it hits, and after the write expects what the database has. */
async function expectFreshAfter(read, write) {
  const [key, compute] = [randomUUID(), vi.fn(read)];
  const cached = () => cache.fragment({ key, withElements: true }, compute);
  await until('a hit', () => (compute.mockClear(), cached().then(() => compute.mock.calls.length === 0)));
  const before = await cached();
  await write();
  expect(await read()).not.toEqual(before);
  expect(await cached()).toEqual(await read());
}

/** `bodies` has what the trigger on `tags` does, for each database. It is dropped when the test ends. */
async function addTrigger(through, event, bodies) {
  const body = bodies[DATABASE] ?? bodies.any;
  const statements = {
    sqlite: [`create trigger echo after ${event} on tags begin ${body}; end`],
    mysql: [`create trigger echo before ${event} on tags for each row ${body}`],
    postgres: [
      `create or replace function echo() returns trigger language plpgsql as $$ begin ${body}; return new; end $$`,
      `create trigger echo before ${event} on tags for each row execute function echo()`,
    ],
  };
  for (const sql of statements[DATABASE]) await through.raw(sql);
  onTestFinished(() => knex.raw(`drop trigger echo${DATABASE === 'postgres' ? ' on tags' : ''}`));
}

const filling = (slug) => ({
  sqlite: `update tags set slug = '${slug}' where id = new.id`,
  mysql: `set new.slug = '${slug}'`,
  postgres: `new.slug = '${slug}'`,
});
const bySlug = (slug) => () => strapi.db.query(TAG).count({ where: { slug } });
const renaming = (name) => ({ any: `update categories set name = '${name}'` });
const categoryNames = () => knex('categories').orderBy('id').pluck('name');

describe('a trigger', () => {
  test.each(
    Object.entries({
      'the Document Service': () => publish(app, TAG, { name: 'new' }),
      'an insert that returns no id': () => knex('tags').insert({ name: 'new' }),
      'an insert of several rows': () => knex('tags').insert([{ name: 'one' }, { name: 'two' }]),
    }),
  )('that fills in a slug is seen after %s', async (_, write) => {
    const slug = unique();
    await addTrigger(knex, 'insert', filling(slug));
    await warm(() => http.get('/api/categories'));
    await expectFreshAfter(bySlug(slug), write);
    expect(outcomeOf(await http.get('/api/categories'))).toBe('HIT');
  });

  test('that writes to another table is seen there, and nowhere else', async () => {
    await addTrigger(knex, 'insert', renaming(unique()));
    await warm(() => http.get('/api/authors'));
    await expectFreshAfter(categoryNames, () => publish(app, TAG, { name: 'new' }));
    expect(outcomeOf(await http.get('/api/authors'))).toBe('HIT');
  });

  test.runIf(DATABASE === 'postgres')('that builds its statement is seen everywhere', async () => {
    await addTrigger(knex, 'insert', { postgres: `execute 'update categ' || 'ories set name = ''${unique()}'''` });
    await expectFreshAfter(categoryNames, () => publish(app, TAG, { name: 'new' }));
  });

  test('that another program has added counts ten seconds later', async () => {
    await expectFreshAfter(categoryNames, async () => {
      await addTrigger(outside, 'insert', renaming(unique()));
      const now = performance.now.bind(performance);
      // For good, since a monotonic clock never goes back.
      performance.now = () => now() + 10_000;
      await knex('tags').insert({ name: 'new' });
    });
  });
});

test('a default of a column is seen after an insert that leaves the column out', async () => {
  if (DATABASE === 'sqlite')
    await knex.schema.alterTable('notes', (table) => table.string('locale').defaultTo('xx').alter());
  else await knex.raw(`alter table notes alter column locale set default 'xx'`);
  const read = () => strapi.db.query('plugin::notes.note').count({ where: { locale: 'xx' } });
  await expectFreshAfter(read, () => knex('notes').insert({ text: 'new' }));
});

test('a JSON value whose keys have only changed their order is fresh', async () => {
  const tag = await publish(app, TAG, { extra: { a: 1, b: 2 } });
  const read = async () => JSON.stringify((await http.get(`/api/tags/${tag.documentId}?fields=extra`)).body.data.extra);
  await warm(() => http.get(`/api/tags/${tag.documentId}?fields=extra`));
  await republish(app, TAG, tag, { extra: { b: 2, a: 1 } });
  expect(await read()).toBe(JSON.stringify((await strapi.db.query(TAG).findOne({ where: { id: tag.id } })).extra));
});

describe('a write through the driver', () => {
  const INSERT = `insert into authors (name) values ('by the driver')`;
  const called = (start) =>
    new Promise((resolve, reject) => start((error, result) => (error ? reject(error) : resolve(result))));
  const WAYS = {
    sqlite: {
      exec: (db) => db.exec(INSERT),
      'a prepared statement': (db) => db.prepare(INSERT).run(),
      'a transaction function': (db) => db.transaction(() => db.prepare(INSERT).run())(),
    },
    postgres: {
      'a promise': (client) => client.query('insert into authors (name) values ($1)', ['bound']),
      'a callback': (client) => called((done) => client.query(INSERT, done)),
      'a callback in its config': (client) => called((callback) => client.query({ text: INSERT, callback })),
      COPY: (client) =>
        pipeline(Readable.from(['one\n', 'two\n']), client.query(copyFrom('copy authors (name) from stdin'))),
    },
    mysql: {
      'a promise': (connection) => connection.promise().query('insert into authors set ?', [{ name: 'bound' }]),
      execute: (connection) => connection.promise().execute(INSERT),
      'a prepared statement': async (connection) => (await connection.promise().prepare(INSERT)).execute([]),
      'an emitter': (connection) => called((done) => connection.query(INSERT).on('end', done)),
    },
  }[DATABASE];
  const count = () => strapi.db.query(AUTHOR).count();

  test.each(Object.keys(WAYS))('by %s is seen', (way) =>
    expectFreshAfter(count, async () => {
      const connection = await knex.client.acquireConnection();
      await WAYS[way](connection);
      await knex.client.releaseConnection(connection);
    }),
  );

  test.each(Object.keys(WAYS))('by %s in a transaction of knex is seen', (way) =>
    expectFreshAfter(count, () =>
      knex.transaction(async (trx) => void (await WAYS[way](await trx.client.acquireConnection()))),
    ),
  );

  test.skipIf(DATABASE === 'sqlite')('is seen as soon as it has returned, and fails with its own error', async () => {
    const connection = await knex.client.acquireConnection();
    onTestFinished(() => knex.client.releaseConnection(connection));
    await warm(() => http.get('/api/tags'));
    await expectFreshAfter(count, () => WAYS['a promise'](connection));
    await expect((connection.promise?.() ?? connection).query('insert into authors (nope) values (1)')).rejects.toThrow(
      'nope',
    );
    expect(outcomeOf(await http.get('/api/tags'))).toBe('HIT');
  });
});

describe.runIf(DATABASE === 'postgres')('on PostgreSQL', () => {
  const ids = (table) => () => knex(table).orderBy('id').pluck('id');

  test('a table and those that inherit from it see each other’s writes', async () => {
    await outside.raw(`create table visits (id integer); create table visits_old () inherits (visits);
      create table visits_older () inherits (visits_old)`);
    await expectFreshAfter(ids('visits'), () => knex('visits_old').insert({ id: 1 }));
    await expectFreshAfter(ids('visits'), () => knex('visits_older').insert({ id: 2 }));
    await expectFreshAfter(ids('visits_older'), () => knex('visits').delete());
  });

  test('so do a table and its partitions', async () => {
    await outside.raw(
      `create table hits (id integer) partition by range (id); create table hits_all partition of hits default`,
    );
    await expectFreshAfter(ids('hits'), () => knex('hits_all').insert({ id: 1 }));
    await expectFreshAfter(ids('hits_all'), () => knex('hits').insert({ id: 2 }));
  });

  test('what row security decides is not cached, and a table from which the app is exempt is', async () => {
    const role = unique('holder').replace('-', '_');
    await outside.raw(`create table seats (id integer); create table offers (id integer); create role ${role};
      insert into seats values (1); insert into offers values (1); grant select on seats, offers to ${role};
      alter table offers enable row level security; create policy seated on offers using (id in (select id from seats))`);
    await expectFreshAfter(ids('offers'), () => knex('offers').insert({ id: 2 }));

    const asHolder = () =>
      cache.fragment({ key: role, withElements: true }, () =>
        knex.transaction((trx) => trx.raw(`set local role ${role}`).then(() => trx('offers').pluck('id'))),
      );
    expect([await asHolder(), await asHolder()]).toEqual([[1], [1]]);
    await knex('seats').delete();
    expect(await asHolder()).toEqual([]);
  });
});

test.runIf(DATABASE === 'mysql')(
  'a table without transactions is fresh after a rollback, which leaves its rows',
  async () => {
    await outside.raw('create table tally (id integer) engine = MyISAM');
    const read = () => cache.fragment({ key: 'tally', withElements: true }, () => knex('tally').pluck('id'));
    expect([await read(), await read()]).toEqual([[], []]);
    const trx = await knex.transaction();
    await trx('tally').insert({ id: 1 });
    await trx.rollback();
    expect(await read()).toEqual([1]);
  },
);
