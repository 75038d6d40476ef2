/** The plugin needs nothing from the app's pool, and makes no transaction fail, deadlock or wait. */
import { renameSync, writeFileSync } from 'node:fs';

import createKnex from 'knex';
import { afterAll, expect, onTestFinished, test } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { publish, publishArticle, republish, unique } from '../../support/content.mjs';
import { DATABASE, HAS_SNAPSHOT_ISOLATION, knexConfigOf } from '../../support/database';
import { createGate } from '../../support/gate.mjs';
import { untilNoWriter } from '../../support/ledger';
import { invalidatedBy, outcomeOf, warm } from '../../support/probes';

/** As with rotating passwords, a function gives the settings. */
const DATABASE_CONFIG = `const config = require('../plain-database.cjs');
module.exports = (context) => {
  const { connection, ...rest } = config(context).connection;
  return { connection: { ...rest, connection: () => ({ ...connection }) } };
};`;

const app = await bootApp({
  isFirstStart: true,
  config: { sources: { [TAG]: 'tags' }, responses: { enabled: true } },
  beforeBoot({ folder }) {
    renameSync(`${folder}/config/database.js`, `${folder}/plain-database.cjs`);
    writeFileSync(`${folder}/config/database.js`, DATABASE_CONFIG);
  },
});
const { strapi, cache, http, sources } = app;
const knex = strapi.db.connection;
// With such a function, Strapi takes a connection at boot and never gives it back.
for (const { resource } of [...knex.client.pool.used]) await knex.client.releaseConnection(resource);
const outside = createKnex(knexConfigOf(app.env));
afterAll(() => outside.destroy());

const newTag = async () => ({ id: (await publish(app, TAG, { name: 'old' })).id });
const cachedName = (tag) =>
  cache.fragment({ key: [tag.id], withElements: true }, async () => (await knex('tags').where(tag).first()).name);
const stampCount = async () => (await outside('cache_flag_ledger').where({ kind: 'stamp' }).pluck('id')).length;

/** Leaves the app only this many connections. */
async function shrinkPool(size) {
  const { client } = knex;
  const held = await Promise.all(Array.from({ length: client.pool.max - size }, () => client.acquireConnection()));
  onTestFinished(() => held.forEach((connection) => client.releaseConnection(connection)));
}

test.each(DATABASE === 'sqlite' ? [1] : [1, 2])('with a pool of %d, every kind of write gets through', async (size) => {
  const [tag, article] = [await newTag(), await publishArticle(app)];
  await shrinkPool(size);
  const writes = [
    () => knex('tags').insert({ name: unique() }),
    () => knex('tags').where(tag).update({ slug: unique() }),
    () => knex.transaction((trx) => trx('tags').where(tag).update({ slug: unique() })),
    () => publishArticle(app),
    () => cache.invalidate('news'),
    () => cache.batch(() => newTag()),
    () => strapi.db.transaction(() => cache.invalidate('news').then(newTag)),
    () => http.get('/api/tags').expect(200),
  ];
  await Promise.all([...writes, ...writes, ...writes].map((write) => write()));
  await republish(app, ARTICLE, article, { title: 'last' });
  expect((await http.get(`/api/articles/${article.documentId}`)).body.data.title).toBe('last');
  expect(app.logs.filter((line) => line.includes('[cache-flag]') && !line.includes('info'))).toEqual([]);
});

test('hits and manual invalidations do not wait for a pool that the app has used up', async () => {
  await warm(() => http.get('/api/tags'));
  const fragment = () => cache.fragment({ key: 'held', flags: 'held' }, unique);
  const first = await fragment();
  await shrinkPool(0);
  expect(outcomeOf(await http.get('/api/tags'))).toBe('HIT');
  await cache.invalidate('held');
  expect(await fragment()).not.toBe(first);
});

test('a write has its stamp when it returns, and one that is rolled back has none', async () => {
  const tag = await newTag();
  const before = await stampCount();
  await knex
    .transaction((trx) => trx('tags').where(tag).update({ name: 'lost' }).then(trx.rollback))
    .catch(() => undefined);
  expect(await stampCount()).toBe(before);

  await knex('tags').insert({ name: 'by itself' });
  expect(await stampCount()).toBe(before + 1);
});

test('a write succeeds, and nothing stale is served, while the table cannot be written', async () => {
  const tag = await newTag();
  await cachedName(tag);
  await outside.schema.alterTable('cache_flag_ledger', (table) => table.renameColumn('data', 'other'));
  await knex.transaction((trx) => trx('tags').where(tag).update({ name: 'new' }));
  expect(await cachedName(tag)).toBe('new');

  await outside.schema.alterTable('cache_flag_ledger', (table) => table.renameColumn('other', 'data'));
  await expect.poll(async () => outcomeOf(await http.get('/api/tags'))).toBe('HIT');
  // The write has left its registration to run out, which drops everything once more.
  await untilNoWriter(outside, () => http.get('/api/tags'));
  expect(await cachedName(tag)).toBe('new');
});

test('a burst of manual invalidations shares a few stamps', async () => {
  const flags = Array.from({ length: 300 }, (_, index) => `burst-${index}`);
  const before = await stampCount();
  expect(await invalidatedBy(cache, flags, () => Promise.all(flags.map((flag) => cache.invalidate(flag))))).toEqual(
    flags,
  );
  expect(await stampCount()).toBeLessThan(before + 5);
});

test('the id of the last insert is still the app’s', async () => {
  await shrinkPool(1);
  const name = unique();
  await knex.raw('insert into tags (name) values (?)', [name]);
  const [last] = await knex.select(
    knex.raw(`${{ sqlite: 'last_insert_rowid', mysql: 'last_insert_id', postgres: 'lastval' }[DATABASE]}() as id`),
  );
  expect(Number(last.id)).toBe(Number((await knex('tags').where({ name }).first()).id));
});

test.runIf(DATABASE === 'sqlite')('a write works in a transaction that a savepoint has opened', async () => {
  const tag = await newTag();
  await cachedName(tag);
  await knex.raw('savepoint bare');
  await knex('tags').where(tag).update({ name: 'new' });
  await knex.raw('release bare');
  expect(await cachedName(tag)).toBe('new');
});

test.runIf(DATABASE === 'mysql' && !HAS_SNAPSHOT_ISOLATION)(
  'a component invalidates its entry, though that is newer than the snapshot',
  async () => {
    const trx = await knex.transaction();
    await trx('tags').first();
    const description = unique();
    const { documentId } = await publishArticle(app, { seo: { description } });
    await trx('components_shared_seos').where({ description }).update({ description: 'new' });
    expect(await invalidatedBy(cache, [`entry:${documentId}`], () => trx.commit())).toHaveLength(1);
  },
);

if (DATABASE !== 'sqlite') {
  test.each(['read committed', 'repeatable read', 'serializable'])(
    'at %s, transactions that overlap on different rows all commit, and all are seen',
    async (isolationLevel) => {
      const articles = [await publishArticle(app, { seo: {} }), await publishArticle(app, { seo: {} })];
      const gates = [createGate(), createGate()];
      const flags = articles.map(({ documentId }) => `entry:${documentId}`);
      const write = (index) =>
        knex.transaction(
          async (trx) => {
            // Without an index PostgreSQL would lock the whole table, and fail one of them by itself.
            if (DATABASE === 'postgres') await trx.raw('set local enable_seqscan = off');
            await trx('articles').where({ id: articles[index].id }).update({ rating: 5 });
            gates[index].open();
            await gates[1 - index].wait();
          },
          { isolationLevel },
        );
      await warm(() => http.get('/api/tags'));
      expect(await invalidatedBy(cache, flags, () => Promise.all([write(0), write(1)]))).toEqual(flags);
      expect(outcomeOf(await http.get('/api/tags'))).toBe('HIT');
    },
  );

  test('a flag that is assigned while a transaction with a snapshot is open is invalidated by it', async () => {
    const tag = await newTag();
    const trx = await knex.transaction({ isolationLevel: 'repeatable read' });
    await trx('tags').where(tag).first();
    await trx('tags').where(tag).update({ name: 'new' });
    await sources.set(TAG, 'assigned');
    expect(await invalidatedBy(cache, ['assigned', 'other'], () => trx.commit())).toEqual(['assigned']);
  });
}
