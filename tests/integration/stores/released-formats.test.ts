/** Rows that earlier releases wrote. */
import { createHash } from 'node:crypto';

import createKnex from 'knex';
import { afterAll, expect, onTestFinished, test } from 'vitest';

import released from '../../fixtures/released/0.1.json';
import second from '../../fixtures/released/b9ea9e0.json';
import { bootApp, TAG } from '../../support/app';
import { startCdn } from '../../support/cdn.mjs';
import { publish } from '../../support/content.mjs';
import { knexConfigOf } from '../../support/database';
import { invalidatedBy, outcomeOf, warm } from '../../support/probes';

const cdn = await startCdn();
afterAll(cdn.stop);
const config = { release: 'one', responses: { enabled: true }, edge: { purgers: [cdn.purgers.webhook] } };
const app = await bootApp({
  config,
  async register({ db: { connection } }) {
    // As a release with purgers has left it.
    await connection.schema.createTable('cache_flag_outbox', (table) => {
      table.increments('id');
      table.string('kind');
      table.integer('version');
      table.text('data');
    });
    await connection.raw(`create table cache_flag_ledger (id integer primary key autoincrement,
      kind varchar(16) not null, version integer not null, nonce bigint not null, data text)`);
    await connection('cache_flag_ledger').insert(second.ledger);
    await connection('strapi_core_store_settings').insert(second.settings);
  },
});
const knex = app.strapi.db.connection;
const operations = app.strapi.plugin('cache-flag').service('operations');

/** A tag as that release sends it. */
function releasedHash(tag) {
  return createHash('sha256').update(`cache-flag\n${tag}`).digest().readUIntBE(0, 6).toString(36).padStart(10, '0');
}
const tagsOf = async (url) => (await app.http.get(url)).headers['cache-flag-tags'].split(',');
const drained = () => expect.poll(async () => (await operations.status()).purgers[0].pending).toBe(0);
const rowOf = (item) => ({ kind: item.kind, version: 1, data: JSON.stringify(item) });

async function purgedBy(action) {
  await drained();
  const before = cdn.purged('webhook').length;
  await action();
  await drained();
  return cdn.purged('webhook').slice(before);
}

test('the source flags of 0.1 are listed, and a write invalidates them', async () => {
  await knex('strapi_core_store_settings').insert(released.sourceFlags);
  expect((await app.sources.list()).find(({ id }) => id === TAG).flags).toEqual(['kept', 'grösse']);
  expect(await invalidatedBy(app.cache, ['grösse', 'other'], () => publish(app, TAG, { name: 'a' }))).toEqual([
    'grösse',
  ]);
});

test('its pending and failed purges are sent', async () => {
  await knex('cache_flag_outbox').insert(released.outbox);
  expect(await app.strapi.plugin('cache-flag').service('operations').retryPurges()).toBe(1);
  const sent = async () => {
    await app.http.get('/api/tags');
    return cdn.calls.webhook.flatMap(({ body }) => JSON.parse(body).data.flags);
  };
  await expect.poll(sent).toEqual(expect.arrayContaining(['pending', 'failed']));
});

test("its purge of rows reaches its own responses and this release's, and no other type", async () => {
  const [list, other] = [await tagsOf('/api/articles'), await tagsOf('/api/categories')];
  const tags = ['db|articles|published|members'];
  await knex('cache_flag_outbox').insert(rowOf({ kind: 'failure', purger: 'webhook', tags, error: '', at: 1 }));
  const purged = await purgedBy(() => operations.retryPurges());
  expect(purged).toContain(releasedHash(tags[0]));
  expect([list, other].map((carried) => carried.some((tag) => purged.includes(tag)))).toEqual([true, false]);
});

test('the settings that b9ea9e0 saved apply', async () => {
  expect(outcomeOf(await app.http.get('/api/authors'))).toBe('excluded');
  const { headers } = await warm(() => app.http.get('/api/categories'));
  expect((Date.parse(headers['cache-flag-expires']) - Date.now()) / 3_600_000).toBeCloseTo(2, 1);
});

test('a stamp of b9ea9e0 in its ledger invalidates what it names, and nothing else', async () => {
  const outside = createKnex(knexConfigOf(app.env));
  onTestFinished(() => outside.destroy());
  const reads = ['/api/articles', '/api/categories'].map((path) => () => app.http.get(path));
  for (const read of reads) await warm(read);
  await outside('cache_flag_ledger').insert(second.ledger.findLast(({ data }) => data?.includes('db|articles')));
  expect([outcomeOf(await reads[0]()), outcomeOf(await reads[1]())]).toEqual(['MISS', 'HIT']);
});
