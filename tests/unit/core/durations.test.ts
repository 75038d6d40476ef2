import fc from 'fast-check';
import { expect, test } from 'vitest';

import { parseDate, parseDuration } from '../../../server/src/core/support/durations';
import { InputError } from '../../../server/src/core/support/errors';

const DAY = 86_400;

test.each([
  [90, 90],
  [0.5, 0.5],
  [0, Infinity],
  ['0', Infinity],
  [' 3600 ', 3600],
  ['90s', 90],
  ['3 Weeks', 21 * DAY],
  ['1 fortnight', 14 * DAY],
  ['1.5h', 5400],
  ['1 hour 30 min', 5400],
  ['2 years', 730 * DAY],
  ['PT1H', 3600],
  ['PT1M', 60],
  ['P1M', 30 * DAY],
  ['P1DT12H', 1.5 * DAY],
])('%j is %d seconds', (input, seconds) => expect(parseDuration(input)).toBe(seconds * 1000));

test.each([
  [-1],
  [NaN],
  [''],
  ['soon'],
  ['5 parsecs'],
  ['P'],
  ['PT'],
  ['P1DT'],
  ['1,5h'],
  ['-5s'],
  ['500ms'],
  ['5 constructor'],
  [null],
  [{}],
])('%j is not a duration', (input) => expect(() => parseDuration(input)).toThrow('is not a duration'));

test('any text is refused or gives a positive time', () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: fc.constantFrom(...'0123456789. PTYMWDHSsmhd') }));
  const isSound = (input) => {
    try {
      return parseDuration(input) > 0;
    } catch (error) {
      return error instanceof InputError;
    }
  };
  fc.assert(fc.property(text, isSound), { numRuns: 5000, seed: 1 });
});

test('dates are Dates or ISO 8601', () => {
  expect([new Date(5), '2030-01-31', '2030-01-31T13:00:00+01:00'].map(parseDate)).toEqual([
    5,
    Date.UTC(2030, 0, 31),
    Date.UTC(2030, 0, 31, 12),
  ]);
  for (const input of ['01/02/2030', '2030-02-30', '2030-13-01', 1700000000, new Date(NaN)]) {
    expect(() => parseDate(input)).toThrow('is not a date');
  }
});
