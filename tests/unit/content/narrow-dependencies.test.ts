import { isDeepStrictEqual } from 'node:util';

import { expect, test } from 'vitest';

import { createSchema, quoted } from '../../support/schema';

const PUBLISHED = '`t0`.`published_at` is not null and `t0`.`locale` = ?';
const READS = {
  'post a': [`select t0.* from posts as t0 where \`t0\`.\`document_id\` = ? and ${PUBLISHED}`, 'a', 'en'],
  'post b': [`select t0.* from posts as t0 where \`t0\`.\`slug\` = ? and ${PUBLISHED}`, 'b', 'en'],
  'good posts': [`select t0.* from posts as t0 where \`t0\`.\`rating\` > ? and ${PUBLISHED}`, 1, 'en'],
  count: [`select count(t0.id) from posts as t0 where ${PUBLISHED}`, 'en'],
  'writer of b': [
    'select t0.* from writers as t0 left join posts_writer_lnk as t1 on `t0`.`id` = `t1`.`writer_id` where `t1`.`post_id` in (?)',
    3,
  ],
};

test.each([
  ['a draft is saved', ['update posts set title = ? where id = ?', 'new', 1], []],
  ['another locale is edited', ['update posts set rating = ? where id = ?', 5, 4], []],
  ['a title changes', ['update posts set title = ? where id = ?', 'new', 2], ['post a']],
  [
    'a column that a list filters by changes',
    ['update posts set rating = ? where id = ?', 5, 2],
    ['post a', 'good posts'],
  ],
  ['a row in a list is edited', ['update posts set title = ? where id = ?', 'new', 3], ['post b', 'good posts']],
  ['a row takes a slug in another case', ['update posts set slug = ? where id = ?', 'B', 2], ['post a', 'post b']],
  [
    'a row is published',
    ['insert into posts (document_id, locale, published_at, rating) values (?, ?, ?, ?)', 'c', 'en', 1, 9],
    ['good posts', 'count'],
  ],
  [
    'a row is deleted, with its links',
    ['delete from posts where id = ?', 3],
    ['post b', 'good posts', 'count', 'writer of b'],
  ],
  ['a populated row is edited', ['update writers set name = ? where id = ?', 'new', 2], ['writer of b']],
  ['another row of its type is edited', ['update writers set name = ? where id = ?', 'new', 1], []],
  ['a link is moved', ['update posts_writer_lnk set writer_id = ? where post_id = ?', 1, 3], ['writer of b']],
  ['a write changes nothing', ['update posts set title = ? where id = ?', 'A', 2], []],
])('when %s, just the reads that it can change are invalidated', async (_, write, expected) => {
  const schema = await createSchema();
  const readAll = () =>
    Promise.all(Object.values(READS).map(([sql, ...bindings]) => schema.read(quoted(sql), ...bindings)));
  const before = await readAll();
  const invalidation = await schema.write(...write);
  const after = await readAll();
  await schema.close();

  const namesOf = (matches) => Object.keys(READS).filter((_, index) => matches(before[index], after[index]));
  const invalidatedBy = (tags) => namesOf((read) => read.tags.some((tag) => tags.includes(tag)));
  expect(invalidatedBy(invalidation.tags)).toEqual(expected);
  expect(expected).toEqual(expect.arrayContaining(namesOf((old, now) => !isDeepStrictEqual(old.rows, now.rows))));
  // The wider forms invalidate at least as much.
  for (const { tags } of invalidation.wider) expect(invalidatedBy(tags)).toEqual(expect.arrayContaining(expected));
  expect(namesOf((read) => schema.isPurged([read], invalidation))).toEqual(expect.arrayContaining(expected));
});

const NEW_POST = 'insert into posts (locale, published_at, path) values (?, ?, ?)';

test.each([
  ['another is published', [NEW_POST, 'en', 1, '/c'], []],
  ['one is published at a missing path', [NEW_POST, 'en', 1, '/new'], ['/new']],
  ['its path is taken in another locale', [NEW_POST, 'fr', 1, '/new'], []],
  ['its path is taken by a draft', [NEW_POST, 'en', null, '/new'], []],
  ['a page is moved', ['update posts set path = ? where id = ?', '/new', 2], ['/a', '/new']],
  ['a page is edited', ['update posts set title = ? where id = ?', 'new', 3], ['/b']],
])('a page that is found by its path is purged only if it changes, when %s', async (_, write, expected) => {
  const schema = await createSchema();
  const paths = ['/a', '/b', '/new'];
  const sql = quoted(`select t0.* from posts as t0 where \`t0\`.\`path\` = ? and ${PUBLISHED}`);
  const reads = await Promise.all(paths.map((path) => schema.read(sql, path, 'en')));
  const invalidation = await schema.write(...write);
  await schema.close();
  expect(paths.filter((_, index) => schema.isPurged([reads[index]], invalidation))).toEqual(expected);
});

test.each([
  [
    'a subquery',
    'select * from posts where id in (select post_id from posts_writer_lnk)',
    ['db|posts', 'db|posts_writer_lnk'],
  ],
  ['a view', 'select * from titles', undefined],
  ['a function that is not known to be pure', 'select random() from posts', undefined],
])('a select with %s is not narrowed', async (_, sql, expected) => {
  const schema = await createSchema();
  expect((await schema.read(sql)).tags).toEqual(expected);
  await schema.close();
});

test.each([
  ['by id', 'id', 3],
  ['by a key', 'slug', 'b'],
])('a delete %s does not need a column that a later deploy has dropped', async (_, column, value) => {
  const schema = await createSchema();
  const { tags } = await schema.read(quoted('select count(t0.id) from posts as t0 where t0.title = ?'), 'B');
  await schema.outside('alter table posts drop column rating');
  const invalidation = await schema.write(`delete from posts where ${column} = ?`, value);
  await schema.close();
  expect(tags.some((tag) => invalidation.tags.includes(tag))).toBe(true);
});

test('a list that is sorted through a relation depends on the date that it returns', async () => {
  const schema = await createSchema();
  const { tags } = await schema.read(
    quoted(
      'select t3.published_at from posts as t3 inner join (select t4.id, row_number() over (partition by t4.id order by t4.slug asc) as `n` ' +
        'from (select t0.id, t0.slug from posts as t0) as t4) as t5 on t5.id = t3.id and t5.`n` = ? order by t5.id asc',
    ),
    1,
  );
  const invalidation = await schema.write('update posts set published_at = ? where id = ?', 2, 2);
  await schema.close();
  expect(tags).not.toContain('db|posts');
  expect(tags.some((tag) => invalidation.tags.includes(tag))).toBe(true);
});
