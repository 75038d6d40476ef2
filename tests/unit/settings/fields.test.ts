import { expect, test } from 'vitest';

import { parseConfig } from '../../../server/src/config';
import { FIELDS } from '../../../server/src/settings/fields';
import { Glob } from '../../../server/src/settings/glob';

test.each([
  ['/api/news', '/API/News', true],
  ['/api/news/', '/api/news', true],
  ['/api/news', '/api/news/1', false],
  ['/api/news/*', '/api/news/1/comments', true],
  ['/api/news/*', '/api/newsletter', false],
  ['*/feed.xml', '/api/feed.xml', true],
  ['*/feed.xml', '/api/feed-xml', false],
  ['/a*b*c', '/a-c-b', false],
  ['/ab*ba', '/aba', false],
  ['/a*bc*c', '/abc', false],
])('the glob %s on %s gives %s', (glob, path, matches) => expect(new Glob(glob).test(path)).toBe(matches));

test('a glob that would make a regular expression backtrack for ever ends', () => {
  expect(new Glob(`/${'*a'.repeat(90)}*b`).test(`/${'a'.repeat(16_000)}`)).toBe(false);
});

test.each([
  ['responses.include', 'api/news', 'Start with /'],
  ['responses.include', '/api/a, /api/b', 'one on each line'],
  ['responses.include', '/api/news?page=1', 'leave out the query'],
  ['responses.exclude', '/api/.*', 'looks like a regular expression'],
  ['responses.exclude', '/a\n'.repeat(101), 'the limit is 100'],
  ['responses.exclude', `/${'a'.repeat(200)}`, 'longer than 200'],
  ['responses.ignoreParameters', '*', 'would ignore "filters"'],
  ['responses.ignoreParameters', 'status', 'would ignore "status"'],
  ['responses.ignoreParameters', 'a*b', 'not a parameter'],
  ['responses.duration', '-1', 'not a duration'],
] as const)('%s refuses bad text (%#)', (name, value, message) => {
  expect(() => FIELDS[name].parse(value)).toThrow(message);
});

test('only what the config sets is fixed, and empty text from .env sets nothing', () => {
  const { fixed } = parseConfig({ observe: false, responses: { enabled: ' ', exclude: [] }, graphql: null });
  expect(fixed).toEqual(['observe', 'responses.exclude']);
});
