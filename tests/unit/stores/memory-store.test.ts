import { describe, expect, test } from 'vitest';

import { testStoreContract } from '../../../server/src/stores/contract';
import { createMemoryStore } from '../../../server/src/stores/memory';
import { createNoneStore } from '../../../server/src/stores/none';
import { withTimeouts } from '../../../server/src/stores/with-timeouts';

describe('memory', () => testStoreContract({ test, create: () => createMemoryStore({ maxSize: 200_000 }) }));
describe('none', () => testStoreContract({ test, create: createNoneStore, keeps: false }));
describe("an app's own", () =>
  testStoreContract({ test, create: () => withTimeouts(createMemoryStore({ maxSize: 200_000 }), 60_000) }));

test('the contract fails a store that forgets invalidations', async () => {
  const cases = [];
  const create = () => ({ ...createMemoryStore({ maxSize: 200_000 }), invalidate: async () => undefined });
  testStoreContract({ test: (_, body) => cases.push(body()), create });
  expect((await Promise.allSettled(cases)).filter(({ status }) => status === 'rejected')).toHaveLength(7);
});

const put = async (store, key, size) =>
  store.set(key, { body: Buffer.alloc(size), tags: ['t'], since: await store.position(), expiresAt: Infinity });

test('memory drops the least recently used past its size', async () => {
  const store = createMemoryStore({ maxSize: 100_000 });
  for (let index = 0; index < 100; index += 1) await put(store, `${index}`, 10_000);
  const kept = await Promise.all(Array.from({ length: 100 }, (_, index) => store.get(`${index}`)));
  expect(kept.flatMap((fragment, index) => (fragment ? [index] : []))).toEqual([92, 93, 94, 95, 96, 97, 98, 99]);
});

test('when stamps overflow, an idle fragment is lost and a busy one is kept', async () => {
  const store = createMemoryStore({ maxSize: 100_000 });
  await put(store, 'idle', 1);
  await put(store, 'busy', 1);
  for (let index = 0; index < 1000; index += 1) {
    await store.invalidate([`entry:${index}`]);
    expect(await store.get('busy')).toBeDefined();
  }
  expect(await store.get('idle')).toBeUndefined();
});
