import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';

import { MissHandler } from '../../../server/src/core/computation/miss-handler';
import { Overlaps } from '../../../server/src/core/computation/overlaps';
import { Fragments } from '../../../server/src/core/fragments/fragments';
import { Invalidator } from '../../../server/src/core/invalidation/invalidator';
import { Statistics } from '../../../server/src/core/statistics';
import { GuardedStore } from '../../../server/src/core/store/guarded-store';
import { createMemoryStore } from '../../../server/src/stores/memory';
import { withTimeouts } from '../../../server/src/stores/with-timeouts';
import { createGate } from '../../support/gate.mjs';

function createCache(inner = createMemoryStore({ maxSize: 10_000_000 })) {
  const log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const store = new GuardedStore(inner, log);
  const host = {
    caches: () => true,
    request: () => undefined,
    inTransaction: () => false,
    watchesDatabase: () => true,
  };
  const fragments = new Fragments({
    missHandler: new MissHandler({
      store,
      log,
      invalidator: new Invalidator(store, () => undefined),
      overlaps: new Overlaps(store),
      requests: { readLog: () => undefined, hasHungUp: () => false },
      maxValueSize: 1000,
    }),
    host,
    log,
    statistics: new Statistics(),
    defaultLifetime: 60_000,
    release: '',
  });
  return { log, store, fragment: (options, compute) => fragments.fragment(options, compute) };
}

let runs = 0;
const next = () => (runs += 1);

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

test.each([
  [{}, 60_000],
  [{ for: '90s' }, 90_000],
  [{ until: new Date(120_000) }, 120_000],
])('%j lives for %d ms', async (options, lifetime) => {
  const { fragment } = createCache();
  const first = await fragment({ key: 'a', ...options }, next);
  vi.setSystemTime(lifetime - 1);
  expect(await fragment({ key: 'a', ...options }, next)).toBe(first);
  vi.setSystemTime(lifetime);
  expect(await fragment({ key: 'a', ...options }, next)).not.toBe(first);
});

test("an inner hit's expiry invalidates an outer fragment that has none", async () => {
  const { fragment } = createCache();
  const inner = () => fragment({ key: 'inner', for: 10 }, next);
  const outer = () => fragment({ key: 'outer', for: 0 }, inner);
  const first = await inner();
  vi.setSystemTime(9000);
  expect(await outer()).toBe(first);
  vi.setSystemTime(10_000);
  expect(await outer()).not.toBe(first);
});

test.each([
  [{ if: true }, true],
  [{ unless: false }, true],
  [{ unless: undefined }, true],
  [{ if: false }, false],
  [{ if: undefined }, false],
  [{ unless: true }, false],
  [{ scope: 'path' }, false],
  [{ until: new Date(-1) }, false],
  [{ key: 'k'.repeat(20_000) }, false],
])('case %# caches or not', async (options, caches) => {
  const { fragment } = createCache();
  const call = () => fragment({ key: 'a', ...options }, next);
  expect((await call()) === (await call())).toBe(caches);
});

test.each([
  [{ key: 'a', for: 1, until: new Date() }, '`for` or `until`'],
  [{ key: 'a', if: true, unless: false }, '`if` or `unless`'],
  [{ key: 'a', if: () => false }, 'not a function'],
  [{ key: 'a', flag: 'news' }, 'Unknown option "flag"'],
  [{ key: 'a', scope: 'user' }, '`scope` must be'],
  ['a', 'must be an object'],
])('%j is refused', (options, cause) => expect(createCache().fragment(options, next)).rejects.toThrow(cause));

test.each([
  ['a class instance', () => ({ url: new URL('http://example.com') })],
  ['a function', () => ({ run: next })],
  ['too many bytes', () => ({ text: 'x'.repeat(2000) })],
])('a value with %s is returned and not cached', async (_, make) => {
  const { fragment } = createCache();
  const value = make();
  expect(await fragment({ key: 'a' }, () => value)).toBe(value);
  expect(await fragment({ key: 'a' }, () => 'again')).toBe('again');
});

test('callers that waited get the error of the one computation', async () => {
  const { fragment } = createCache();
  const compute = vi.fn(() => Promise.reject(new Error('no')));
  const results = await Promise.allSettled([1, 2, 3].map(() => fragment({ key: 'a' }, compute)));
  expect(results.map(({ reason }) => reason.message)).toEqual(['no', 'no', 'no']);
  expect(compute).toHaveBeenCalledOnce();
});

test('a fallback for a failed inner fragment is not cached', async () => {
  const { fragment } = createCache();
  const outer = (compute) =>
    fragment({ key: 'outer' }, () => fragment({ key: 'inner' }, compute).catch(() => 'fallback'));
  expect(await outer(() => Promise.reject(new Error('no')))).toBe('fallback');
  expect(await outer(() => 'real')).toBe('real');
});

test('two fragments that ask for each other do not deadlock', async () => {
  const { fragment } = createCache();
  const gates = [createGate(), createGate()];
  const crossing = (own, other, gate) =>
    fragment({ key: own }, () => gate.wait().then(() => fragment({ key: other }, () => 'leaf')));
  const both = Promise.all([crossing('a', 'b', gates[0]), crossing('b', 'a', gates[1])]);
  await Promise.all(gates.map(({ reached }) => reached));
  gates.forEach(({ open }) => open());
  expect(await both).toEqual(['leaf', 'leaf']);
});

test('nobody waits for ever on a computation that hangs', async () => {
  const { fragment } = createCache();
  const gate = createGate();
  void fragment({ key: 'a' }, gate.wait);
  await gate.reached;
  const waiter = fragment({ key: 'a' }, () => 'own');
  await vi.advanceTimersByTimeAsync(15_001);
  expect(await waiter).toBe('own');
});

test('nesting past the limit still computes, and its flags still count', async () => {
  const { fragment, store } = createCache();
  const nest = (depth) =>
    fragment({ key: ['level', depth], flags: `level-${depth}` }, () => (depth < 100 ? nest(depth + 1) : next()));
  const first = await nest(0);
  expect(await nest(0)).toBe(first);
  await store.invalidate(['level-100']);
  expect(await nest(0)).not.toBe(first);
});

describe('a store that hangs', () => {
  function createFaulty() {
    const real = createMemoryStore({ maxSize: 10_000_000 });
    const state = { hangs: false, invalidate: vi.spyOn(real, 'invalidate') };
    const methods = Object.entries(real).map(([name, method]) => [
      name,
      (...args) => (state.hangs ? createGate().wait() : method(...args)),
    ]);
    return { state, ...createCache(withTimeouts(Object.fromEntries(methods), 500)) };
  }

  test('costs one timeout, then none, and is paid what it is owed before it is read again', async () => {
    const { state, fragment, store, log } = createFaulty();
    const call = () => fragment({ key: 'a', flags: 'news' }, next);
    const before = await call();

    state.hangs = true;
    const slow = call();
    await vi.advanceTimersByTimeAsync(2000);
    expect(await slow).toBe(before + 1);
    expect(await call()).toBe(before + 2);
    await expect(store.invalidate(['news'])).rejects.toThrow('did not confirm');

    state.hangs = false;
    await vi.advanceTimersByTimeAsync(1000);
    expect([await call(), await call()]).toEqual([before + 3, before + 3]);
    expect([log.error.mock.calls.length, log.info.mock.calls.length]).toEqual([1, 1]);
  });

  test('is owed "everything" once the list grows long', async () => {
    const { state, store } = createFaulty();
    state.hangs = true;
    void store.position();
    await vi.advanceTimersByTimeAsync(2000);
    for (let index = 0; index < 10_500; index += 1) await store.invalidate([`entry:${index}`]).catch(() => undefined);

    state.hangs = false;
    await vi.advanceTimersByTimeAsync(1000);
    expect(state.invalidate.mock.calls).toEqual([[['all|'], undefined]]);
  });
});
