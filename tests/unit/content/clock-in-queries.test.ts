import { expect, test } from 'vitest';

import { clockValuesIn } from '../../../server/src/content/clock/clock-values';
import { comparisonOf } from '../../../server/src/content/clock/comparisons';
import { classify } from '../../../server/src/content/sql/statement';

const NOW = Date.parse('2031-03-10T12:07:17.123Z');
const DAY = 86_400_000;

test.each([
  ['now', new Date(NOW), ['running']],
  ['now as text', new Date(NOW).toISOString(), ['running']],
  ['now in seconds', Math.floor(NOW / 1000), ['running']],
  ['a week ago', new Date(NOW - 7 * DAY), ['running']],
  ['today', '2031-03-10', ['today']],
  ['the time of day', '12:07:17', ['running']],
  ['the start of the hour', new Date('2031-03-10T12:00:00Z'), ['stepping']],
  ['a word', ' NOW ', ['word']],
  ['a fixed moment', new Date('2031-03-09T08:21:44.500Z'), []],
  ['a date long ago', '2020-01-01', []],
  ['an id', 42, []],
  ['text', 'nowhere', []],
])('%s is taken for %j', (_, binding, kinds) => {
  expect(clockValuesIn([binding], NOW, NOW).map(({ kind }) => kind)).toEqual(kinds);
});

test.each([
  [
    'select * from "a" as "t0" where ("t0"."at" <= ?)',
    0,
    { tableSql: '"a"', columnSql: '"at"', changesAfterEqual: false },
  ],
  [
    'select * from a t0 left join s.b t1 on t0.id = t1.a where t1.at < ? order by 1',
    0,
    { tableSql: 's.b', changesAfterEqual: true },
  ],
  ['select * from a where ? >= at', 0, { column: 'at', changesAfterEqual: false }],
  ['select * from a where at not between ? and ?', 0, { column: 'at', changesAfterEqual: true }],
  ['select * from a where at between ? and ?', 1, { column: 'at', changesAfterEqual: false }],
])('in %s, binding %d is compared with a column', (sql, binding, expected) => {
  expect(comparisonOf(classify(sql, 'postgres'), sql, binding)).toMatchObject(expected);
});

test.each([
  'select * from a where at + 1 <= ?',
  "select * from a where at <= ? - interval '1 day'",
  'select * from a join b on a.id = b.id where at <= ?',
  'select * from (select 1 as at) t where t.at <= ?',
  'with a as (select 1 as at) select * from a where at <= ?',
])('in %s, the column is not certain', (sql) => {
  expect(comparisonOf(classify(sql, 'postgres'), sql, 0)).toBeUndefined();
});
