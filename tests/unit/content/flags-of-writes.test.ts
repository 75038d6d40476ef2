import { expect, test } from 'vitest';

import { createSchema, POST, WRITER } from '../../support/schema';

const OF_POST_A = ['news', `element:${POST}`, 'entry:a', 'entry:1', 'entry:2'];

test.each([
  [
    'a published row invalidates its source, its documentId and the ids of both versions',
    ['update posts set title = ? where id = ?', 'x', 2],
    OF_POST_A,
  ],
  ['a draft invalidates nothing', ['update posts set title = ? where id = ?', 'x', 1], []],
  ['a component invalidates the entry that owns it', ['update seos set text = ? where id = ?', 'x', 2], OF_POST_A],
  ['a component of a draft invalidates nothing', ['update seos set text = ? where id = ?', 'x', 1], []],
  ['a link invalidates the entry whose field it is', ['delete from posts_writer_lnk where post_id = ?', 2], OF_POST_A],
  [
    'a deleted entry also invalidates those that pointed to it',
    ['delete from writers where id = ?', 2],
    ['news', `element:${POST}`, 'entry:b', 'entry:3', `element:${WRITER}`, 'entry:bob', 'entry:2'],
  ],
])('%s', async (_, write, expected) => {
  const schema = await createSchema();
  const { flags } = await schema.write(...write);
  await schema.close();
  // Each `entry:` flag also comes as `element:` and under the type's name.
  expect(flags.filter((flag) => !/^(?:element|post|writer):\w+$/.test(flag)).sort()).toEqual([...expected].sort());
});

test('rows that are not known invalidate every dynamic flag of their kind', async () => {
  const schema = await createSchema();
  const { flags, tags } = await schema.write('insert into posts (id, title) values (?, ?)', 9, 'x');
  await schema.close();
  expect([flags, tags]).toEqual([
    ['news', `element:${POST}`],
    expect.arrayContaining(['kind|entry', 'db|posts|unknown']),
  ]);
});
