import { isDeepStrictEqual } from 'node:util';

import fc from 'fast-check';
import { expect, test } from 'vitest';

import { serializeKey, serializePlain } from '../../../server/src/core/fragments/keys';
import { digest } from '../../../server/src/core/support/digest';
import { canonical } from '../../../server/src/http/request/query';

const text = fc.string({ unit: fc.constantFrom(...'a1,":[]{}\\', '\ud800', '\ud801'), maxLength: 3 });
const { data } = fc.letrec((tie) => ({
  data: fc.oneof(
    { maxDepth: 2 },
    text,
    fc.constantFrom(1, 1n, true, null, new Date(1)),
    fc.array(tie('data'), { maxLength: 2 }),
    fc.dictionary(text, tie('data'), { maxKeys: 2, noNullPrototype: true }),
  ),
}));

test.each([
  ['keys', (value) => digest(serializeKey([value]))],
  ['queries', (value) => digest(serializePlain(canonical(value)))],
])('different %s never share a stored key', (_, keyOf) => {
  const seen = new Map();
  for (const value of fc.sample(data, { numRuns: 20_000, seed: 1 })) {
    const key = keyOf(value);
    expect(!seen.has(key) || isDeepStrictEqual(seen.get(key), value)).toBe(true);
    seen.set(key, value);
  }
  expect(seen.size).toBeGreaterThan(2000);
});

test('the order of parameters does not count for filters, and does within a sort', () => {
  const keyOf = (query) => serializePlain(canonical(query));
  expect(keyOf({ a: '1', filters: { x: '1', y: '2' } })).toBe(keyOf({ filters: { y: '2', x: '1' }, a: '1' }));
  expect(keyOf({ populate: { tags: { sort: { x: 'asc', y: 'asc' } } } })).not.toBe(
    keyOf({ populate: { tags: { sort: { y: 'asc', x: 'asc' } } } }),
  );
});

test('an entry is its identity, locale, status and version', () => {
  const entry = { id: 1, documentId: 'a', locale: 'en', updatedAt: '2030-01-01T00:00:00.000Z', publishedAt: 'x' };
  expect(serializeKey([{ ...entry, title: 'other', updatedAt: new Date(entry.updatedAt) }])).toBe(
    serializeKey([entry]),
  );
  for (const change of [
    { id: 2 },
    { documentId: 'b' },
    { locale: 'fr' },
    { updatedAt: 'later' },
    { publishedAt: null },
  ]) {
    expect(serializeKey([{ ...entry, ...change }])).not.toBe(serializeKey([entry]));
  }
});

test('a key that would hide a difference is refused', () => {
  const circular = [];
  circular.push(circular);
  for (const key of [
    '',
    [],
    5,
    undefined,
    ['a', undefined],
    [NaN],
    [() => 1],
    [new Map()],
    circular,
    [{ documentId: 'a' }],
  ]) {
    expect(() => serializeKey(key)).toThrow(/key/);
  }
});
