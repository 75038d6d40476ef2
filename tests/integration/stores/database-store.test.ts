import { describe, expect, onTestFinished, test } from 'vitest';

import { testStoreContract } from '../../../server/src/stores/contract';
import { STAMPS_KEPT } from '../../../server/src/stores/ledger/table';
import { DATABASE } from '../../support/database';
import { until } from '../../support/processes.mjs';
import { createStores } from '../../support/stores';

const { knex, open, openPair, connect } = await createStores();
const ledger = () => knex('cache_flag_ledger');

/** For changes that no writer waits for: lets a lease that began before them run out. */
const untilGone = (has, key) => until(`${key} to be invalidated`, async () => !(await has(key)));

/** Reads until it may answer without the database. */
const untilCurrent = ({ store }) => until('a lease', async () => (await store.position()) && store.positionNow());

// The contract asserts with node:assert, which the test runner does not count.
const counted = (name, body) => test(name, () => expect(body()).resolves.toBeUndefined());

describe('in one process', () => testStoreContract({ test: counted, create: open }));
describe('invalidated by another process', () => testStoreContract({ test: counted, create: openPair }));

test('a process that answers from memory is fresh as soon as another’s invalidation has returned', async () => {
  const [reader, writer] = [await connect(), await connect()];
  for (const tag of ['новости 🙂', "it's ? \\ \u0000"]) {
    await reader.put('key', { tags: [tag] });
    await reader.put('other');
    await untilCurrent(reader);
    await writer.store.invalidate([tag]);
    expect([await reader.has('key'), await reader.has('other')]).toEqual([false, true]);
  }
});

test.skipIf(DATABASE === 'sqlite')('a stamp that commits after a later one is not missed', async () => {
  const [reader, writer] = [await connect(), await connect()];
  for (const key of ['slow', 'quick', 'other']) await reader.put(key);
  const trx = await knex.transaction();
  await trx('cache_flag_ledger').insert({ kind: 'stamp', version: 1, nonce: 77, data: '["slow"]' });
  await writer.store.invalidate(['quick']);
  expect([await reader.has('quick'), await reader.has('slow')]).toEqual([false, true]);

  await trx.commit();
  await untilGone(reader.has, 'slow');
  expect(await reader.has('other')).toBe(true);
});

test('a process that only writes keeps what it has cached, however many stamps it sends', async () => {
  const { store, put, has } = await connect();
  await put('key');
  for (let count = 0; count < STAMPS_KEPT + 220; count += 1) await store.invalidate([`tag ${count}`]);
  expect(await has('key')).toBe(true);
});

test('the table stays bounded. A process that kept up loses nothing, and one that did not loses all', async () => {
  const [attentive, idle, writer] = [await connect(), await connect(), await connect()];
  for (const view of [attentive, idle]) for (const key of ['early', 'other']) await view.put(key);
  await writer.store.invalidate(['early']);
  for (let count = 0; count < STAMPS_KEPT + 320; count += 1) {
    await writer.store.invalidate([`tag ${count}`]);
    if (count % 50 === 0) await attentive.store.position();
  }

  await expect.poll(async () => (await ledger().pluck('id')).length).toBeLessThan(STAMPS_KEPT + 110);
  expect([await attentive.has('early'), await attentive.has('other')]).toEqual([false, true]);
  expect([await idle.has('early'), await idle.has('other')]).toEqual([false, false]);
  expect(writer.log.warn).not.toHaveBeenCalled();
});

test('a huge invalidation takes a small row, and still invalidates what it names', async () => {
  const [reader, writer] = [await connect(), await connect()];
  await reader.put('row', { tags: ['db|articles|id=7', 'db|articles|unknown'] });
  await reader.put('other');
  await writer.store.invalidate(Array.from({ length: 30_000 }, (_, id) => `db|articles|id=${id}`));
  expect([await reader.has('row'), await reader.has('other')]).toEqual([false, true]);
  expect((await ledger().where({ kind: 'stamp' }).orderBy('id', 'desc').first()).data.length).toBeLessThan(100);
});

test('a stamp of a later format invalidates everything', async () => {
  const { put, has } = await connect();
  await put('key');
  await ledger().insert({ kind: 'stamp', version: 2, nonce: 12_345, data: '["other"]' });
  await expect(untilGone(has, 'key')).resolves.toBe(true);
});

test('a restore invalidates everything, even once the table has grown back to its size', async () => {
  const [reader, writer] = [await connect(), await connect()];
  const backup = await ledger();
  await writer.store.invalidate(['lost']);
  await reader.put('key');
  const later = await ledger().where({ kind: 'stamp' }).orderBy('id', 'desc').first();

  await knex.transaction(async (trx) => {
    await trx('cache_flag_ledger').delete();
    await knex.batchInsert('cache_flag_ledger', [...backup, { ...later, nonce: 54_321 }], 100).transacting(trx);
  });
  await untilGone(reader.has, 'key');
  await reader.put('key');
  expect(await reader.has('key')).toBe(true);
});

test('a table that is dropped is made again, and nothing from before it is served', async () => {
  const { store, put, has, log } = await connect();
  await put('key');
  await knex.schema.dropTable('cache_flag_ledger');
  await untilGone(has, 'key');
  expect(log.error).toHaveBeenCalledWith(expect.stringContaining('cache_flag_ledger has gone'));
  await until('the table', () => store.position());
  expect(await has('key')).toBe(false);
});

test.runIf(DATABASE === 'sqlite')('a database in WAL mode is followed as well', async () => {
  await knex.raw('pragma journal_mode = wal');
  const [reader, writer] = [await connect(), await connect()];
  onTestFinished(() => knex.raw('pragma journal_mode = delete').catch(() => undefined));
  for (let round = 0; round < 3; round += 1) {
    await reader.put('key');
    await untilCurrent(reader);
    await writer.store.invalidate(['key']);
    expect(await reader.has('key')).toBe(false);
  }
});
