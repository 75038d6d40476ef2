import assert from 'node:assert/strict';

import type { Fragment, Store } from '../core/store/store';

export interface StoreContractOptions {
  /** `test` of Vitest, Jest or node:test. */
  test: (name: string, body: () => Promise<void>) => unknown;
  /** Makes an empty store. It is closed after each case. */
  create: () => Store | Promise<Store>;
  /** False for a store that never keeps a fragment. Default: true. */
  keeps?: boolean;
}

const BODY = Buffer.from([0, 255, 10, 13, 128]);

async function fragmentOf(store: Store, tags: string[], expiresAt = Infinity): Promise<Fragment> {
  return { body: BODY, tags, since: await store.position(), expiresAt };
}

/** Registers the cases that every store must pass. */
export function testStoreContract({ test, create, keeps = true }: StoreContractOptions): void {
  const check = (name: string, body: (store: Store) => Promise<void>): unknown =>
    test(name, async () => {
      const store = await create();
      try {
        await body(store);
      } finally {
        await store.close?.();
      }
    });
  const assertKept = async (store: Store, key: string): Promise<void> =>
    assert.deepEqual((await store.get(key))?.body, keeps ? BODY : undefined);
  const assertGone = async (store: Store, key: string): Promise<void> => assert.equal(await store.get(key), undefined);

  check('misses a key that was never set', (store) => assertGone(store, 'a'));

  check('returns the body, the tags and the expiry that were set', async (store) => {
    for (const expiresAt of [Infinity, Date.now() + 60_000]) {
      await store.set(`${expiresAt}`, await fragmentOf(store, ['news', 'db|articles'], expiresAt));
      const found = await store.get(`${expiresAt}`);
      const expected = keeps ? [BODY, ['news', 'db|articles'], expiresAt] : undefined;
      assert.deepEqual(found && [found.body, found.tags, found.expiresAt], expected);
    }
  });

  check('misses an expired fragment', async (store) => {
    await store.set('a', await fragmentOf(store, [], Date.now() - 1));
    await assertGone(store, 'a');
  });

  check('invalidates the fragments that carry an invalidated tag, and no others', async (store) => {
    await store.set('a', await fragmentOf(store, ['news', 'home']));
    await store.set('b', await fragmentOf(store, ['images', 'News']));
    await store.invalidate(['home', 'news']);
    await assertGone(store, 'a');
    await assertKept(store, 'b');
  });

  check('never serves what was computed across an invalidation', async (store) => {
    const slow = await fragmentOf(store, ['news']);
    await store.invalidate(['news']);
    await store.set('a', slow);
    await assertGone(store, 'a');
    assert.equal(await store.holds(slow.since, slow.tags), false);
    assert.equal(await store.holds(slow.since, ['images']), keeps);
  });

  check('keeps what was computed after an invalidation, until the next', async (store) => {
    await store.invalidate(['news']);
    await store.set('a', await fragmentOf(store, ['news']));
    await assertKept(store, 'a');
    await store.invalidate(['news']);
    await assertGone(store, 'a');
  });

  check('moves its position with an invalidation', async (store) => {
    const before = await store.position();
    assert.deepEqual(await store.position(), before);
    await store.invalidate(['news']);
    assert.notDeepEqual(await store.position(), before);
  });

  check('trusts nothing from another epoch', async (store) => {
    const since = { epoch: 'another', sequence: 1_000_000 };
    await store.set('a', { body: BODY, tags: [], since, expiresAt: Infinity });
    await assertGone(store, 'a');
    assert.equal(await store.holds(since, []), false);
  });

  check('invalidates nothing for an empty list', async (store) => {
    await store.set('a', await fragmentOf(store, ['news']));
    await store.invalidate([]);
    await assertKept(store, 'a');
  });

  check('treats any tag as text', async (store) => {
    for (const tag of ['__proto__', 'constructor', '*', '{a}', '"]]--', 'новости', '🙂']) {
      await store.set('a', await fragmentOf(store, [tag]));
      await store.invalidate(['other']);
      await assertKept(store, 'a');
      await store.invalidate([tag]);
      await assertGone(store, 'a');
    }
  });

  check('remembers an invalidation after many others', async (store) => {
    await store.set('a', await fragmentOf(store, ['news']));
    await store.invalidate(['news']);
    for (let round = 0; round < 12; round += 1) {
      await store.invalidate(Array.from({ length: 1000 }, (_, index) => `entry:${round}-${index}`));
    }
    await assertGone(store, 'a');
  });

  check('loses none of many concurrent invalidations', async (store) => {
    const names = Array.from({ length: 50 }, (_, index) => `flag-${index}`);
    for (const name of names) await store.set(name, await fragmentOf(store, [name]));
    await Promise.all(names.map((name) => store.invalidate([name])));
    for (const name of names) await assertGone(store, name);
  });
}
