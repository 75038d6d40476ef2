/** The app's transactions must behave as they do without the plugin, and what they commit must be seen. */
import createKnex from 'knex';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { publish, publishArticle, unique } from '../../support/content.mjs';
import { DATABASE, HAS_SNAPSHOT_ISOLATION, knexConfigOf } from '../../support/database';
import { createGate } from '../../support/gate.mjs';
import { invalidatedBy } from '../../support/probes';
import { start, until } from '../../support/processes.mjs';
import { statementsOf } from '../../support/statements.mjs';

const app = await bootApp({ config: { sources: { [TAG]: 'tags' } } });
const { strapi, cache } = app;
const knex = strapi.db.connection;

/** Another program's view of the database. */
const outside = createKnex(knexConfigOf(app.env));
afterAll(() => outside.destroy());

const newTag = async (name = 'old') => ({ id: (await publish(app, TAG, { name })).id });
const nameOf = async (tag, through = outside) => (await through('tags').where(tag).first()).name;
const cachedName = (tag) => cache.fragment({ key: ['name', tag.id], withElements: true }, () => nameOf(tag, knex));

async function onOneConnection(block) {
  const connection = await knex.client.acquireConnection();
  const raw = (sql, ...bindings) => knex.raw(sql, bindings).connection(connection);
  await block(raw, connection).finally(() => knex.client.releaseConnection(connection));
}

test('a script with several statements does not stop the cache for good', async () => {
  await knex
    .raw("begin; update tags set slug = 'scripted' where id = 0; commit;")
    .catch(() => 'Two drivers refuse it.');
  expect(
    await invalidatedBy(cache, ['tags'], () =>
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

if (DATABASE !== 'sqlite') {
  const READ_COMMITTED = {
    'for one transaction': (block) => knex.transaction(block, { isolationLevel: 'read committed' }),
    'for the session': (block) =>
      onOneConnection(async (raw, connection) => {
        const session = DATABASE === 'mysql' ? 'session' : 'session characteristics as';
        await raw(`set ${session} transaction isolation level read committed`);
        await knex.transaction(block, { connection });
        if (DATABASE === 'mysql') await raw('set session transaction isolation level repeatable read');
      }),
  };

  test.skipIf(HAS_SNAPSHOT_ISOLATION).each(Object.keys(READ_COMMITTED))(
    'at READ COMMITTED %s, updates by an unindexed column pass over each other’s rows',
    async (level) => {
      const tags = [await newTag(unique()), await newTag(unique())];
      const names = [await cachedName(tags[0]), await cachedName(tags[1])];
      const gates = [createGate(), createGate()];
      const write = (index) =>
        READ_COMMITTED[level](async (trx) => {
          await trx('tags').where(tags[index]).update({ slug: unique() });
          gates[index].open();
          await gates[1 - index].wait();
          await trx('tags').where({ name: names[index] }).update({ name: 'both passed' });
        });
      await Promise.all([write(0), write(1)]);
      expect([await cachedName(tags[0]), await cachedName(tags[1])]).toEqual(['both passed', 'both passed']);
    },
  );

  test.skipIf(HAS_SNAPSHOT_ISOLATION)('neither an update nor a delete waits for an unrelated row', async () => {
    const [name, other] = [unique(), await newTag()];
    const tag = await newTag(name);
    await publishArticle(app, { tags: [tag.id] });
    await publishArticle(app, { tags: [other.id] });
    const holder = await outside.transaction({ isolationLevel: 'read committed' });
    onTestFinished(() => holder.rollback());
    await holder('tags').where(other).update({ name: 'held' });
    const links = await holder('articles_tags_lnk').where({ tag_id: other.id }).pluck('id');
    for (const id of links) await holder('articles_tags_lnk').where({ id }).update({ tag_ord: 99 });

    const invalidated = await invalidatedBy(cache, [`tag:${tag.id}`, `tag:${other.id}`], () =>
      READ_COMMITTED['for one transaction'](async (trx) => {
        await trx('tags').where({ name }).update({ slug: unique() });
        await trx('tags').where(tag).delete();
      }),
    );
    expect(invalidated).toEqual([`tag:${tag.id}`]);
  });
}

describe('the extra reads of an update', () => {
  test.each([{ rating: 3 }, { rating: 4, body: 'long' }])(
    'leave large columns out when many rows get %j',
    async (data) => {
      const { own } = await statementsOf(strapi, () =>
        strapi.db.query(ARTICLE).updateMany({ where: { locale: 'en' }, data }),
      );
      const selects = own
        .flatMap((text) => text.split(';'))
        .filter((sql) => /from \Warticles\W/.test(sql))
        .join('\n')
        .replace(/case when \Wbody\W is not null then 1 end as \Wbody\W/g, '');
      expect([/rating/.test(selects), /body|select \* /.test(selects)]).toEqual([true, false]);
    },
  );

  test('still see a change to a large column', async () => {
    const count = () =>
      cache.fragment({ key: 'bodies', withElements: true }, () =>
        strapi.db.query(ARTICLE).count({ where: { body: 'x' } }),
      );
    expect(await count()).toBe(0);
    const { count: written } = await strapi.db.query(ARTICLE).updateMany({ data: { body: 'x' } });
    expect(await count()).toBe(written);
  });

  test('still see what a trigger changes in the same row', async () => {
    const tag = await newTag();
    const statements = {
      sqlite: [
        "create trigger echo after update of slug on tags begin update tags set name = 'echoed' where id = new.id; end",
      ],
      mysql: ["create trigger echo before update on tags for each row set new.name = 'echoed'"],
      postgres: [
        "create function echo() returns trigger language plpgsql as $$ begin new.name = 'echoed'; return new; end $$",
        'create trigger echo before update on tags for each row execute function echo()',
      ],
    };
    for (const sql of statements[DATABASE]) await knex.raw(sql);
    onTestFinished(() => knex.raw(`drop trigger echo${DATABASE === 'postgres' ? ' on tags' : ''}`));
    const count = () =>
      cache.fragment({ key: 'echoes', withElements: true }, () =>
        strapi.db.query(TAG).count({ where: { name: 'echoed' } }),
      );
    expect(await count()).toBe(0);
    await knex('tags').where(tag).update({ slug: unique() });
    expect(await count()).toBe(1);
  });
});

test('a delete does not need a column that a later deploy has renamed', async () => {
  const [byId, byKey] = [unique(), unique()];
  await knex('notes').insert([{ document_id: byId }, { document_id: byKey }]);
  const { id } = await knex('notes').where({ document_id: byId }).first();
  const rename = (from, to) => outside.raw('alter table notes rename column ?? to ??', [from, to]);
  await rename('text', 'wording');
  onTestFinished(() => rename('wording', 'text'));
  expect(await knex('notes').where({ id }).delete()).toBe(1);
  expect(await knex('notes').where({ document_id: byKey }).delete()).toBe(1);
});

if (DATABASE === 'postgres') {
  describe('a write on PostgreSQL', () => {
    /** All that the app can see of a write. */
    async function seenOf(through, write) {
      const events = [];
      const query = write(through);
      for (const name of ['query', 'query-error']) query.on(name, (...args) => events.push([name, args.at(-1).sql]));
      const pick = ({ command, rowCount, rows, fields, message, code }) => ({
        command,
        rowCount,
        rows,
        fields,
        message,
        code,
      });
      return { events, result: await query.then((result) => (result.command ? pick(result) : result), pick) };
    }

    test.each(
      Object.entries({
        'an update': (through, tag) => through('tags').where(tag).update({ name: 'what?' }),
        'an update of no row': (through) => through('tags').where({ id: 0 }).update({ name: 'none' }),
        'a raw update': (through, { id }) => through.raw('update tags set name = name || id where tags.id = ?', [id]),
        'an update with its own RETURNING': (through, tag) =>
          through('tags').where(tag).update({ name: 'own' }, ['name']),
        'an update that is refused': (through, tag) => through('tags').where(tag).update({ created_at: 'never' }),
        'a raw delete': (through) => through.raw('delete from articles_tags_lnk where id = 0'),
      }),
    )('looks as it does without the plugin: %s', async (_, write) => {
      const tag = await newTag();
      const seen = (through) => seenOf(through, () => write(through, tag));
      expect(await seen(knex)).toEqual(await seen(outside));
    });

    test('is counted in full when it has more rows than are followed', async () => {
      await knex.raw('insert into components_shared_links (label) select ?::text from generate_series(1, 1500)', [
        'many',
      ]);
      expect(await knex('components_shared_links').where({ label: 'many' }).delete()).toBe(1500);
    });

    test('builds on the write that it waited for, and invalidates what that one left', async () => {
      const [tag, slug] = [await newTag(), unique()];
      const first = await knex.transaction();
      await first('tags').where(tag).update({ name: 'first', slug });
      const gate = createGate();
      const second = knex.transaction(async (trx) => {
        await trx('tags')
          .where(tag)
          .update({ name: knex.raw("name || ', second'"), slug: unique() });
        await gate.wait();
      });
      await expect.poll(() => outside('pg_locks').where({ granted: false })).not.toEqual([]);
      await first.commit();
      await gate.reached;

      const bySlug = () =>
        cache.fragment({ key: slug, withElements: true }, () => knex('tags').where({ slug }).pluck('name'));
      expect(await bySlug()).toEqual(['first']);
      gate.open();
      await second;
      expect([await bySlug(), await nameOf(tag)]).toEqual([[], 'first, second']);
    });

    test('is not disturbed by a rule that another program has added', async () => {
      const tag = await newTag();
      await cachedName(tag);
      await outside.raw('create rule announce as on update to tags do also notify tags');
      onTestFinished(() => knex.raw('drop rule announce on tags'));
      expect(await knex('tags').where(tag).update({ name: 'ruled' })).toBe(1);
      expect(await cachedName(tag)).toBe('ruled');
    });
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

// Last, since the plugin's read times out behind the lock, and is then left out for some seconds.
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
}
