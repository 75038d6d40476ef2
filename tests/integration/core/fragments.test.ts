import { describe, expect, test, vi } from 'vitest';

import { ARTICLE, bootApp, TAG } from '../../support/app';
import { publish, publishArticle, unique } from '../../support/content.mjs';
import { createGate } from '../../support/gate.mjs';
import { eventsOf, invalidatedBy } from '../../support/probes';

let runs = 0;
const count = () => (runs += 1);
const app = await bootApp({
  routes: {
    '/scoped/:scope/:page': async (ctx) => ({
      run: await cache.fragment({ key: 'scoped', scope: ctx.params.scope }, count),
    }),
  },
});
const { strapi, cache, http, sources } = app;

/** A function that tells whether the fragment was computed by the call. */
function fragment(options = {}) {
  const key = unique();
  return async () => {
    const before = runs;
    await cache.fragment({ key, ...options }, count);
    return runs > before;
  };
}

test('a flag on a collection invalidates a fragment when an entry is published', async () => {
  await sources.set(ARTICLE, 'news');
  const { body: first } = await http.get('/api/news');
  expect((await http.get('/api/news')).body).toEqual(first);

  const { title } = await publishArticle(app);
  expect((await http.get('/api/news')).body.headlines).toContain(title);
});

test('flags match in any case, Unicode form and list form', async () => {
  const invalidated = await invalidatedBy(cache, ['CAFÉ', 'straße', 'entry: 7', 'other'], () =>
    cache.invalidate(['cafe\u0301|STRASSE', 'entry :7']),
  );
  expect(invalidated).toEqual(['CAFÉ', 'straße', 'entry: 7']);
});

test('a cold fragment is invalidated only with everything', async () => {
  const cold = fragment();
  await cold();
  await publishArticle(app);
  await cache.invalidate([]);
  expect(await cold()).toBe(false);
  await cache.invalidateAll();
  expect(await cold()).toBe(true);
});

test('fifty concurrent misses compute once, and each gets its own copy', async () => {
  const compute = vi.fn(async () => ({ list: await strapi.documents(TAG).findMany() }));
  const results = await Promise.all(Array.from({ length: 50 }, () => cache.fragment({ key: 'crowd' }, compute)));
  expect(compute).toHaveBeenCalledOnce();
  expect(new Set(results.map(({ list }) => list)).size).toBe(50);
});

test('a slow computation is neither stored as fresh nor joined after an invalidation', async () => {
  const gate = createGate();
  const options = { key: 'slow', flags: 'slow' };
  const slow = cache.fragment(options, () => gate.wait().then(() => 'old'));
  await gate.reached;
  await cache.invalidate('slow');

  expect(await cache.fragment(options, () => 'new')).toBe('new');
  gate.open();
  expect(await slow).toBe('old');
  expect(await cache.fragment(options, () => 'newer')).toBe('new');
});

test('an error is passed on and not cached', async () => {
  const failure = new Error('no');
  await expect(cache.fragment({ key: 'fails' }, () => Promise.reject(failure))).rejects.toBe(failure);
  expect(await cache.fragment({ key: 'fails' }, () => 'yes')).toBe('yes');
});

test('a fragment may ask for its own key', async () => {
  const inner = () => cache.fragment({ key: 'self' }, () => 'inner');
  expect(await cache.fragment({ key: 'self' }, async () => `outer ${await inner()}`)).toBe('outer inner');
});

test.each([
  [''],
  ['\ud800 lone'],
  [null],
  [undefined],
  [0],
  [new Date(5)],
  [Buffer.from([0, 255])],
  [{ a: [new Date(1), Buffer.from('b'), null] }],
])('%j comes back the same', async (value) => {
  const key = unique();
  await cache.fragment({ key }, () => value);
  expect(await cache.fragment({ key }, () => 'computed again')).toStrictEqual(value);
});

test('changing a result harms nobody', async () => {
  const get = () => cache.fragment({ key: 'shared' }, () => ({ list: [1], bytes: Buffer.from('abc') }));
  for (let round = 0; round < 3; round += 1) {
    const value = await get();
    expect(value).toEqual({ list: [1], bytes: Buffer.from('abc') });
    value.list.push(2);
    value.bytes.fill(0);
  }
});

test('flags bubble from an inner hit and from cache.flag', async () => {
  const inner = () => cache.fragment({ key: 'inner', flags: 'inside' }, () => cache.flag('added'));
  const compute = vi.fn(inner);
  const outer = () => cache.fragment({ key: 'outer' }, compute);

  for (const [index, flag] of ['inside', 'added'].entries()) {
    await inner();
    await outer();
    await cache.invalidate(flag);
    await outer();
    expect(compute).toHaveBeenCalledTimes(index + 2);
  }
});

test('an entry in a key stands for its version', async () => {
  const tag = await publish(app, TAG, { name: 'one' });
  const nameOf = (entry) => cache.fragment({ key: ['tag', entry] }, () => entry.name);
  expect(await nameOf(tag)).toBe('one');
  expect(await nameOf({ ...tag, name: 'unseen' })).toBe('one');
  expect(await nameOf({ ...tag, name: 'two', updatedAt: '2099-01-01T00:00:00.000Z' })).toBe('two');
});

describe('within a request', () => {
  const runOf = async (path) => (await http.get(`/api/scoped/${path}`).expect(200)).body.run;

  test.each([
    ['global/a', 'global/b?x=1', 'global/a?locale=fr'],
    ['path/a', 'path/a?x=1', 'path/b'],
    ['url/a?x=1', 'url/a?x=1', 'url/a?x=2'],
  ])('%s is shared with %s and not with %s', async (first, same, other) => {
    const run = await runOf(first);
    expect(await runOf(same)).toBe(run);
    expect(await runOf(other)).not.toBe(run);
  });

  test.each(['status=draft', 'status=', 'status=bogus', 'status[]=published', 'preview=true'])(
    '?%s bypasses',
    async (query) => {
      const cached = await runOf('global/a');
      const [first, second] = [await runOf(`global/a?${query}`), await runOf(`global/a?${query}`)];
      expect(new Set([cached, first, second]).size).toBe(3);
      expect(await runOf('global/a?status=published')).toBe(cached);
    },
  );
});

describe('within a transaction', () => {
  test.each([
    ['of Strapi', (block) => strapi.db.transaction(block)],
    ['of knex', (block) => strapi.db.connection.transaction(block)],
  ])('%s the cache is neither read nor filled', async (_, transaction) => {
    const [warm, cold] = [fragment(), fragment()];
    await warm();
    await transaction(async () => expect([await warm(), await cold()]).toEqual([true, true]));
    expect([await warm(), await cold()]).toEqual([false, true]);
  });

  test('held by hand, what is read through it is not stored', async () => {
    const transaction = await strapi.db.transaction();
    await transaction.get()('tags').insert({ name: 'uncommitted' });
    const read = (knex) =>
      cache.fragment({ key: 'held' }, () => knex('tags').where({ name: 'uncommitted' }).pluck('name'));
    expect(await read(transaction.get())).toEqual(['uncommitted']);
    await transaction.rollback();
    expect(await read(strapi.db.connection)).toEqual([]);
  });
});

describe('cache.batch', () => {
  const write = (name) => strapi.db.query(TAG).create({ data: { name } });

  test('turns 500 writes into one invalidation', async () => {
    await sources.set(TAG, 'tags');
    const events = await eventsOf(strapi, () =>
      cache.batch(async () => {
        for (let index = 0; index < 500; index += 1) await write(`batch ${index}`);
      }),
    );
    expect(events.map(([moment]) => moment)).toEqual(['before', 'after']);
    expect(events[1][1].flags).toContain('tags');
  });

  test('invalidates when the block throws, and passes the error on', async () => {
    const failing = () => cache.batch(() => write('last').then(() => Promise.reject(new Error('stop'))));
    expect(await invalidatedBy(cache, ['tags'], () => expect(failing()).rejects.toThrow('stop'))).toEqual(['tags']);
  });

  test('lets the block see its own writes', async () => {
    const flagged = fragment({ flags: 'tags' });
    await flagged();
    expect(await cache.batch(() => write('own').then(flagged))).toBe(true);
  });

  test('does not swallow a write that outlives it', async () => {
    const gate = createGate();
    let late;
    await cache.batch(() => void (late = gate.wait().then(() => write('late'))));
    expect(await invalidatedBy(cache, ['tags'], () => (gate.open(), late))).toEqual(['tags']);
  });
});
