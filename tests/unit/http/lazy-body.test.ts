import { expect, test } from 'vitest';

import { LazyBody } from '../../../server/src/http/cache/lazy-body';

const create = () => new LazyBody(Buffer.from('{"data":[1],"meta":{}}'), ['data', 'meta']);

test('a body that nobody looks into stands for its bytes', () => {
  const body = create();
  expect([body.isUntouched(body.value), body.isUntouched({})]).toEqual([true, false]);
});

test.each([
  [(value) => value.data.push(2), { data: [1, 2], meta: {} }],
  [(value) => (value.meta = 5), { data: [1], meta: 5 }],
  [(value) => (value.extra = 5), { data: [1], meta: {}, extra: 5 }],
  [(value) => delete value.meta, { data: [1] }],
  [(value) => delete value.meta && (value.meta = 5), { data: [1], meta: 5 }],
  [(value) => Object.freeze(value).data.push(2), { data: [1, 2], meta: {} }],
  [(value) => Object.seal(value).data.push(2), { data: [1, 2], meta: {} }],
  [structuredClone, { data: [1], meta: {} }],
])('%s acts as on a plain object', (change, expected) => {
  const body = create();
  change(body.value);
  expect(body.isUntouched(body.value)).toBe(false);
  expect(JSON.stringify(body.value)).toBe(JSON.stringify(expected));
});
