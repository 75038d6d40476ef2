import fc from 'fast-check';
import { expect, test } from 'vitest';

import { InputError } from '../../../server/src/core/support/errors';
import { parseFlags } from '../../../server/src/core/tags/flags';
import { isFlag, tagsOfFlags } from '../../../server/src/core/tags/tags';

test.each([
  ['news', ['news']],
  [' a,b|c;d e\tf\r\ng\u00a0h ', [...'abcdefgh']],
  [
    ['a, b', 'B', ''],
    ['a', 'b'],
  ],
  ['entry : 5, element: api::a.a', ['entry:5', 'element:api::a.a']],
  ['ＮＥＷＳ，ẞ ΟΔΟΣ', ['news', 'ss', 'οδοσ']],
  ['\ufeffnews', ['news']],
  ['__proto__', ['__proto__']],
  ['', []],
])('%j is %j', (input, flags) => expect(parseFlags(input)).toEqual(flags));

test.each([
  ['entry:', 'has no id'],
  ['entry: , news', 'has no id'],
  ['entry:undefined', 'has no id'],
  ['asset:null', 'has no id'],
  ['user:NaN', 'has no id'],
  [`entry:${{}}`, 'has no id'],
  [':5', 'has no name'],
  ['a\0b', 'control character'],
  ['\ud800', 'control character'],
  [undefined, 'but got undefined'],
  [['a', undefined], 'but got undefined'],
  [[['a']], 'but got an array'],
  ['x'.repeat(257), 'longer than 256'],
  [' '.repeat(1_000_000), 'too long'],
])('case %# is refused', (input, cause) => expect(() => parseFlags(input)).toThrow(cause));

test('any text is refused or gives flags that parse to themselves and pass for no other tag', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: 'grapheme' }),
    fc.string({ unit: fc.constantFrom(...'a:| ,;ßİΣ\n') }),
  );
  fc.assert(
    fc.property(text, (input) => {
      let flags;
      try {
        flags = parseFlags(input);
      } catch (error) {
        return error instanceof InputError;
      }
      expect(parseFlags(flags)).toEqual(flags);
      return flags.every(isFlag);
    }),
    { numRuns: 5000, seed: 1 },
  );
});

test('a dynamic flag also carries its kind, and a type flag does not', () => {
  expect(tagsOfFlags(['entry:5', 'element:api::a.a', 'news'])).toEqual([
    'entry:5',
    'kind|entry',
    'element:api::a.a',
    'news',
  ]);
});
