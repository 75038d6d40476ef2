import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

import { Plan } from '../../../server/src/content/sql/plans';
import { classify } from '../../../server/src/content/sql/statement';

const DIALECTS = ['sqlite', 'postgres', 'mysql'];
const bindingsFor = (sql) => [...sql.matchAll(/\?/g)].map((_, index) => index);

describe('the tables of a read', () => {
  test.each([
    ['select * from A', ['a']],
    [
      'SELECT 1 FROM "s"."a" AS x, b y JOIN c ON c.id = y.id, d WHERE x.n IN (1, 2) ORDER BY e, f',
      ['a', 'b', 'c', 'd'],
    ],
    ['select (select max(n) from b), extract(year from d) from a where x is distinct from y', ['b', 'a']],
    ['select * from (a join b using (id)), (select * from c) z, lateral (select * from d) l', ['a', 'b', 'c', 'd']],
    ['select * from a union (select * from b) except table c', ['a', 'b', 'c']],
    ["select 'from x' /* from y */ from a -- from z", ['a']],
    ['select "from", t.join from "we""ird" t for update', ['we"ird']],
    ["select $q$ ' from x $q$, E'\\' from y' from a", ['a']],
  ])('%s', (sql, tables) =>
    expect(classify(sql, 'postgres')).toMatchObject({ kind: 'read', tables, impure: [], complete: true }),
  );

  test.each([
    ['mysql', 'select "\\" from x", 1--1 from `a` straight_join b # from y', ['a', 'b']],
    ['sqlite', "select '\\' from [a b] where id in c", ['a b', 'c']],
  ])('on %s: %s', (dialect, sql, tables) => expect(classify(sql, dialect).tables).toEqual(tables));

  test('include those behind a name that `with` defines', () => {
    const { tables, defined, impure } = classify(
      'with recursive x (n) as (select 1 from a), y as (select 1 from b) select * from x, y',
      'postgres',
    );
    expect([tables, [...defined], impure]).toEqual([['a', 'b', 'x', 'y'], ['x', 'y'], []]);
  });

  test.each(['now()', 'current_date', "date('now')", 'random()', 'own(1)', 's.lower(x)', '"own"(1)', '* from own(1)'])(
    'are in doubt with %s',
    (part) => {
      expect(classify(`select ${part}`, 'postgres').impure).toHaveLength(1);
    },
  );
});

test.each([
  ['insert into a (x) select x from b', ['a']],
  ['insert or replace into a values (1)', ['a']],
  ['replace into a values (1)', ['a']],
  ['update or ignore a set x = 1', ['a']],
  ['update a join b on a.id = b.id set b.x = 1', ['a', 'b']],
  ['delete x from a x, b', ['a', 'b']],
  ['delete from only a using b where a.id = b.id', ['a', 'b']],
  ['with gone as (delete from a returning *) select * from gone', ['a', 'gone']],
])('%s may change %j', (sql, targets) => expect(classify(sql, 'postgres')).toMatchObject({ kind: 'write', targets }));

test.each([
  ['BEGIN;', 'begin'],
  ['start transaction read only', 'begin'],
  ['COMMIT;', 'commit'],
  ['END', 'commit'],
  ['ROLLBACK', 'rollback'],
  ['ROLLBACK TO SAVEPOINT trx2', 'rollback-to'],
  ['RELEASE SAVEPOINT trx2;', 'harmless'],
  ['SET TRANSACTION ISOLATION LEVEL serializable;', 'harmless'],
  ["select replace(x, 'a', 'b') from a for no key update", 'read'],
  ...[
    'truncate a',
    'call p()',
    'select 1; delete from a',
    'select * into b from a',
    'explain analyze delete from a',
    'commit and chain',
    'set autocommit = 0',
    "select 'open",
    'select /*! 1 */',
    'insert a values (1)',
  ].map((sql) => [sql, 'unclassified']),
])('%s is %s', (sql, kind) => expect(classify(sql, 'mysql').kind).toBe(kind));

describe('the shape of a write', () => {
  const shapeOf = (sql) => new Plan(sql, 'postgres').writeShape(bindingsFor(sql));

  test('gives the condition of an update with its own bindings', () => {
    expect(
      shapeOf('update "s"."a" set "x" = ?, "y" = (select ? from b where 1) where ("id" = ?) returning ?'),
    ).toMatchObject({
      schema: 's',
      table: 'a',
      where: { sql: '("id" = ?)', bindings: [2] },
      ids: [2],
    });
  });

  test.each([
    ['x = ? and y in (select y from b where z = ?) and z = ?', 'x = ? and z = ?', [0, 2]],
    ['x between ? and ? and now() > y and z = ?', 'z = ?', [2]],
    ['(x = ? or y = ?) and id = ? and y = @y', 'id = ?', [2]],
  ])('keeps of "%s" only what means the same on another connection', (where, sql, bindings) =>
    expect(shapeOf(`delete from a where ${where}`)).toMatchObject({ where: { sql, bindings }, isExact: false }),
  );

  test.each([
    'insert into a (x, y) values (?, default), (?, lower(?)) on conflict (x) do update set y = excluded.y',
    'insert into a (x, y) select ? as x, null as y union all select ? as x, ? + 1 as y where true on conflict (x) do update set y = 1',
    'insert into a (x, y) values (?, null), (?, -?) on duplicate key update y = values(y)',
  ])('gives the cells of %s', (sql) =>
    expect(shapeOf(sql)).toMatchObject({
      rows: [
        [0, null],
        [1, undefined],
      ],
      merged: ['y'],
    }),
  );

  test.each([
    'update a set x = 1 from b where a.id = b.id',
    'delete from a order by id limit 1',
    'delete from a where random() < 0.5',
    'delete from a where current of c',
    "delete from a where x = '?'",
    'insert into a (x) select x from b',
    'insert into a values (?)',
  ])('is unknown for %s', (sql) => expect(shapeOf(sql)).toBeUndefined());
});

describe('the shape of a read', () => {
  const shapeOf = (sql) => new Plan(sql, 'postgres').readShape(bindingsFor(sql));

  test.each([
    ['("id" = ? and ("a"."slug" in (?, ?)))', { id: [0], slug: [1, 2] }],
    ['"id" = ? and ("x" = ? or "y" = ?)', { id: [0] }],
    ['"id" = ? or "x" = ?', {}],
    ['"id" = ? || ?', {}],
    ['not "id" = ?', {}],
    ['not ("id" = ? and "x" = ?)', {}],
    ['"id" not in (?)', {}],
    ['"id" = ? is false', {}],
    ['"x" between ? and "id" = ?', {}],
    ['("id" = ?) = ("x" = ?)', {}],
  ])('where %s is confined to %j', (where, equals) => {
    expect(Object.fromEntries(shapeOf(`select * from "a" where ${where}`).sources[0].equals)).toEqual(equals);
  });

  test.each([
    ['select "t"."id", "u"."x" from "a" as "t" left join "b" as "u" on "t"."id" = "u"."a"', true],
    ['select "t"."id", "u".* from "a" as "t" left join "b" as "u" on "t"."id" = "u"."a"', false],
    ['select "id", "x" as "id" from "a"', false],
    ['select "id" + ? from "a"', false],
    ['select "id", max("x") from "a"', false],
    ['select "id" from "a" group by "x"', false],
  ])('%s returns ids: %s', (sql, expected) => expect(shapeOf(sql).returnsIds).toBe(expected));

  test.each([
    'select * from "a" where "id" in (select "id" from "b")',
    'select * from "a" where case when "x" and "id" = ? and "y" then true end',
    'select * from "a" right join "b" on "a"."id" = "b"."id"',
    'select * from "a" left join "b" on "a"."id" = "b"."id" right join "c" on true',
    'select * from "a" left join "b" on "a"."id" = "b"."id", "c"',
    'select * from "a", "b"',
    'select * from "a" union select * from "b"',
    'select "id", "x" from "a" order by 2',
    'select "id", "x" as "y" from "a" order by "y"',
    'select "a" from "a"',
  ])('is unknown for %s', (sql) => expect(shapeOf(sql)).toBeUndefined());
});

const planAll = (sql, dialect) => {
  const plan = new Plan(sql, dialect);
  plan.readShape(bindingsFor(sql));
  plan.writeShape(bindingsFor(sql));
  return plan.statement;
};

test('no soup of SQL makes a parser throw', () => {
  const piece = fc.constantFrom(
    ...`select from "a" "b" a as left join on where and or in is not null ( ) , . ? = * ; ' " \` -- /* $$ with insert into values update set delete limit`.split(
      ' ',
    ),
  );
  const start = fc.constantFrom('', 'select * from "a"', 'insert into "a"', 'update "a" set', 'delete from "a"');
  const property = fc.property(
    start,
    fc.array(piece, { maxLength: 20 }),
    fc.constantFrom(...DIALECTS),
    (head, pieces, dialect) => {
      expect(planAll([head, ...pieces].join(' '), dialect).kind).toBeTypeOf('string');
    },
  );
  fc.assert(property, { numRuns: 20_000, seed: 1 });
});

// A parser that were quadratic in these would not finish: that is 10^10 steps or more.
test.each(['(', '("x" = ? and ', '?, ', "'a' ", '/* */', ', a (b', '$a$ $a$ ', 'a.'])(
  '100,000 times %j is parsed',
  (piece) => {
    for (const head of ['select * from "a" where ', 'update "a" as a set ', 'insert into "a" values ']) {
      expect(planAll(head + piece.repeat(100_000), 'postgres').kind).toBeTypeOf('string');
    }
  },
);
