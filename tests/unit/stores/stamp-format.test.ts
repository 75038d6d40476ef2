import { expect, test } from 'vitest';

import { decodeTags, encodeTags } from '../../../server/src/stores/ledger/format';

const many = (make) => Array.from({ length: 40_000 }, (_, index) => make(index));

test('version 1 is a JSON array in ASCII', () => {
  const text = '["db|posts","gr\\u00f6sse","\\ud83d\\ude42","schema|one"]';
  expect(encodeTags(['db|posts', 'grösse', '🙂'], 'one')).toBe(text);
  expect(decodeTags(1, text, 'one')).toEqual(['db|posts', 'grösse', '🙂']);
});

test.each([
  ['release 0f4f387', '["news","db|posts","db|posts|id=1"]'],
  ['release b9ea9e0', '["news","db|posts","db|posts|id=1","refined|"]'],
  ['another content model', '["news","db|posts","db|posts|id=1","schema|two"]'],
])('a stamp of %s invalidates every narrow tag of its tables', (_, text) => {
  expect(decodeTags(1, text, 'one')).toEqual(expect.arrayContaining(['news', 'db|posts', 'db|posts|unknown']));
});

test.each([
  [2, '["news"]'],
  [1, '["news"'],
  [1, null],
])('version %d with %j invalidates everything', (version, data) => {
  expect(decodeTags(version, data)).toEqual(['all|']);
});

test('a long list widens to tables and kinds, and then to everything', () => {
  expect(encodeTags(['news', ...many((id) => `entry:${id}`), 'db|posts|id=1'])).toBe(
    '["news","kind|entry","db|posts","db|posts|unknown"]',
  );
  expect(encodeTags(many((id) => `flag-${id}`))).toBe('["all|"]');
});
