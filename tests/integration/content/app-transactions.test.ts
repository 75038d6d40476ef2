/** The watcher sends statements of its own. The app's transactions must behave as they do without it. */
import createKnex from 'knex';
import { afterAll, expect, test } from 'vitest';

import { bootApp, TAG } from '../../support/app';
import { publish, unique } from '../../support/content';
import { DATABASE } from '../../support/database';
import { endedBy } from '../../support/probes';
import { start, until } from '../../support/processes.mjs';

const app = await bootApp({ config: { sources: { [TAG]: 'tags' } } });
const { strapi, cache } = app;
const knex = strapi.db.connection;

/** Another program's view of the database. */
const outside = createKnex({
  client: { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[DATABASE],
  connection: DATABASE === 'sqlite' ? { filename: app.env.DATABASE_FILENAME } : JSON.parse(app.env.DATABASE_CONNECTION),
  useNullAsDefault: true,
});
afterAll(() => outside.destroy());

const newTag = async (name = 'old') => ({ id: (await publish(app, TAG, { name })).id });
const nameOf = async (tag, through = outside) => (await through('tags').where(tag).first()).name;
const cachedName = (tag) => cache.fragment({ key: ['name', tag.id], withElements: true }, () => nameOf(tag, knex));

async function onOneConnection(block) {
  const connection = await knex.client.acquireConnection();
  const raw = (sql, ...bindings) => knex.raw(sql, bindings).connection(connection);
  await block(raw).finally(() => knex.client.releaseConnection(connection));
}

test('a script with several statements does not stop the cache for good', async () => {
  await knex
    .raw("begin; update tags set slug = 'scripted' where id = 0; commit;")
    .catch(() => 'Two drivers refuse it.');
  expect(
    await endedBy(cache, ['tags'], () =>
      Promise.all(Array.from({ length: 12 }, () => strapi.documents(TAG).findMany())),
    ),
  ).toEqual([]);
});

if (DATABASE !== 'sqlite') {
  const [begin, restore] =
    DATABASE === 'mysql' ? ['set autocommit = 0', 'set autocommit = 1'] : ['select 1; begin', 'select 1'];

  test.each(['commit', 'rollback'])(`a transaction begun by "${begin}" ends with its own %s`, async (end) => {
    const tag = await newTag();
    await onOneConnection(async (raw) => {
      await raw(begin);
      await raw('update tags set name = ? where id = ?', 'new', tag.id);
      expect([await nameOf(tag), await cachedName(tag)]).toEqual(['old', 'old']);
      await raw(end);
      expect(await cachedName(tag)).toBe(end === 'commit' ? 'new' : 'old');
      await raw(restore);
    });
  });

  test('a temporary table does not get a transaction committed', async () => {
    const tag = await newTag();
    const trx = await knex.transaction();
    await trx('tags').where(tag).update({ name: 'first' });
    await trx.raw('create temporary table ?? (id integer)', [unique()]);
    await trx('tags').where(tag).update({ name: 'second' });
    await trx.rollback();
    expect(await nameOf(tag)).toBe('old');
  });

  test.each([
    ['by id', (trx, tag) => trx('tags').where(tag).update({ name: 'new' })],
    [
      'with a subquery',
      (trx, tag) => trx('articles_tags_lnk').whereIn('tag_id', trx('tags').where(tag).select('id')).delete(),
    ],
  ])('a write %s does not fix what the transaction reads later', async (_, write) => {
    const [first, second] = [await newTag(), await newTag()];
    await knex.transaction(async (trx) => {
      await write(trx, first);
      await outside('tags').where(second).update({ name: 'meanwhile' });
      expect(await nameOf(second, trx)).toBe('meanwhile');
    });
  });
}

if (DATABASE === 'mysql') {
  test('a table lock is kept, and what is written under it is fresh', async () => {
    const tag = await newTag();
    await cachedName(tag);
    await onOneConnection(async (raw) => {
      await raw('lock tables tags write');
      await raw('update tags set name = ? where id = ?', 'locked', tag.id);
      await expect(raw('select 1 from authors')).rejects.toThrow('was not locked');
      await raw('unlock tables');
    });
    expect(await cachedName(tag)).toBe('locked');
  });

  test('a write that autocommits after a deadlock on a read is invalidated', async () => {
    const [a, b, c] = [await newTag(), await newTag(), await newTag()];
    await cachedName(c);
    const [victim, winner] = [await knex.transaction(), await outside.transaction()];
    await victim('tags').where(a).forUpdate();
    // The database sacrifices the transaction that has written less.
    await winner('tags').where(b).update({ name: 'winner' });

    const [locking, waiting] = await Promise.allSettled([
      victim('tags').where(b).forUpdate(),
      winner('tags').where(a).forUpdate(),
    ]);
    expect([locking.reason?.code, waiting.status]).toEqual(['ER_LOCK_DEADLOCK', 'fulfilled']);
    await victim('tags').where(c).update({ name: 'committed anyway' });
    await Promise.all([victim.rollback(), winner.rollback()]);
    expect(await cachedName(c)).toBe('committed anyway');
  });
}

if (DATABASE === 'sqlite') {
  test("a write still waits for another process's lock", async () => {
    const tag = await newTag();
    // This process blocks while it waits, so the other one lets go by its own clock.
    const script = `const db = new (require('better-sqlite3'))(process.argv[1]); db.exec('begin immediate'); console.log('locked'); setTimeout(() => db.exec('commit'), 1000)`;
    const other = start(process.execPath, ['-e', script, app.env.DATABASE_FILENAME]);
    await until('the lock', () => other.output().includes('locked'));
    await knex.transaction((trx) => trx('tags').where(tag).update({ name: 'waited' }));
    await other.exited;
    expect(await nameOf(tag)).toBe('waited');
  });
}
