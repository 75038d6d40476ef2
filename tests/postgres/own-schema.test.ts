/** Strapi in a PostgreSQL schema of its own, as `DATABASE_SCHEMA` puts it. `public` has a table of the same name. */
import createKnex from 'knex';
import { afterAll, expect, test } from 'vitest';

import { bootApp, TAG } from '../support/app';
import { publish, republish } from '../support/content.mjs';
import { knexConfigOf } from '../support/database';
import { invalidatedBy, outcomeOf, warm } from '../support/probes';

const SCHEMA = 'Cms';

let outside;
const app = await bootApp({
  isFirstStart: true,
  config: { sources: { [TAG]: 'tags' }, responses: { enabled: true } },
  async beforeBoot({ env }) {
    outside = createKnex(knexConfigOf(env));
    await outside.raw('create schema ??', [SCHEMA]);
    await outside.raw('create table public.tags (id integer, name text)');
    process.env.DATABASE_CONNECTION = JSON.stringify({ ...JSON.parse(env.DATABASE_CONNECTION), schema: SCHEMA });
  },
});
afterAll(() => outside.destroy());
const knex = app.strapi.db.connection;

const read = ({ documentId }) => app.http.get(`/api/tags/${documentId}`);

test('the ledger is in that schema', async () => {
  const schemas = outside('pg_tables').where({ tablename: 'cache_flag_ledger' }).pluck('schemaname');
  expect(await schemas).toEqual([SCHEMA]);
});

test.each([
  ['a publish', (tag, name) => republish(app, TAG, tag, { name })],
  ['a query builder', ({ id }, name) => knex('tags').withSchema(SCHEMA).where({ id }).update({ name })],
  ['one that relies on the search path', ({ id }, name) => knex('tags').where({ id }).update({ name })],
  ['raw SQL', ({ id }, name) => knex.raw('update tags set name = ? where id = ?', [name, id])],
])('%s renews its entry, invalidates its flag and keeps another entry', async (_, write) => {
  const [tag, other] = [await publish(app, TAG, { name: 'old' }), await publish(app, TAG, { name: 'other' })];
  await warm(() => read(tag));
  await warm(() => read(other));

  expect(await invalidatedBy(app.cache, ['tags'], () => write(tag, 'new'))).toEqual(['tags']);
  expect((await read(tag)).body.data.name).toBe('new');
  expect(outcomeOf(await read(other))).toBe('HIT');
});

test('a result from the table in `public` is fresh too', async () => {
  const names = () =>
    app.cache.fragment({ key: 'public', withElements: true }, () => knex('public.tags').pluck('name'));
  expect(await names()).toEqual([]);
  await knex('public.tags').insert({ id: 1, name: 'theirs' });
  expect(await names()).toEqual(['theirs']);
});
