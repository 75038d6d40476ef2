import { rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';

import createKnex from 'knex';
import { expect, onTestFinished, test } from 'vitest';

import { API_KEY } from '../support/app';
import { ROOT } from '../support/app-folder.mjs';
import { startCdn } from '../support/cdn.mjs';
import { createFleet, expectFreshUnderLoad, PATH, rename, sendSql, titleAt, warmAt } from '../support/fleet';
import { startPgBouncer, startStandby } from '../support/postgres.mjs';
import { outcomeOf } from '../support/probes';
import { run, until } from '../support/processes.mjs';

const fleet = await createFleet();
const server = JSON.parse(fleet.env.DATABASE_CONNECTION);
const through = (changes) => ({ DATABASE_CONNECTION: JSON.stringify({ ...server, ...changes }) });

async function started(starting) {
  const service = await starting;
  onTestFinished(service.stop);
  return service;
}

test('an idle site sends no queries, with a CDN, warming and deferred mode too', async () => {
  const cdn = await started(startCdn());
  const edge = { purgers: [cdn.purgers.webhook], warming: { onInvalidate: true }, deferred: { enabled: true } };
  const instance = await fleet.start(undefined, { edge }, through({ application_name: 'idle site' }));
  await warmAt(instance);
  await rename(instance, 'the last edit');

  // Longer than any interval at which the plugin looks at anything.
  const sql =
    "select now() - max(state_change) > interval '6 s' as idle from pg_stat_activity where application_name = 'idle site'";
  await expect.poll(async () => (await fleet.database.raw(sql)).rows[0].idle, { interval: 500 }).toBe(true);
  await fleet.database('cache_flag_outbox').delete();
});

test('two processes are fresh through PgBouncer in transaction mode, with SERIALIZABLE as the default', async () => {
  await fleet.database.raw("alter database ?? set default_transaction_isolation = 'serializable'", [server.database]);
  onTestFinished(() => fleet.database.raw('alter database ?? reset all', [server.database]));
  const { port } = await started(startPgBouncer(server));
  const instances = [
    await fleet.start(undefined, {}, through({ port })),
    await fleet.start(undefined, {}, through({ port })),
  ];
  await expectFreshUnderLoad(instances, 10);
  expect(instances.map((instance) => instance.output()).join()).not.toContain('unavailable');
});

test('a database that is restored under a running process invalidates what it has cached', async () => {
  const instance = await fleet.start();
  const target = ['-h', '127.0.0.1', '-p', `${server.port}`, '-U', server.user, '-d', server.database];
  const file = path.join(fleet.folder, 'backup.dump');
  await rename(instance, 'in the backup');
  await run('pg_dump', [...target, '-Fc', '-f', file]);
  await rename(instance, 'after the backup');
  await warmAt(instance);

  await run('pg_restore', [...target, '--clean', '--single-transaction', file]);
  await expect.poll(() => titleAt(instance)).toBe('in the backup');
  await warmAt(instance);
});

test('where the table cannot be made, the log says what to do, writes work, and nothing is cached', async () => {
  const user = `limited_${server.database}`;
  await fleet.database.raw(
    `drop table cache_flag_ledger; create role ${user} login; revoke create on schema public from public;
    grant all on all tables in schema public to ${user}; grant all on all sequences in schema public to ${user}`,
  );
  const instance = await fleet.start(undefined, {}, through({ user }));
  await rename(instance, 'without the table');
  expect([outcomeOf(await instance.http.get(PATH)), await titleAt(instance)]).toEqual([
    'store-unavailable',
    'without the table',
  ]);
  const manual = await instance.http.post('/api/cache-flag/invalidate').set('X-Cache-Flag-Key', API_KEY).expect(503);
  expect(manual.body.error.message).toContain('did not confirm');

  const [, statement] = /cannot be made \(permission denied.*run "(create table .*\))" and let/.exec(instance.output());
  expect(instance.output()).toContain('use its sequence, cache_flag_ledger_id_seq');
  await fleet.database.raw(`${statement}; grant all on cache_flag_ledger, cache_flag_ledger_id_seq to ${user}`);
  await warmAt(instance);

  // The same user, now with grants on single columns only.
  await fleet.database.raw(
    `revoke all on notes from ${user}; grant select (id), update (text), delete on notes to ${user}`,
  );
  const [{ id }] = await fleet.database('notes').insert({ text: 'old' }, ['id']);
  await sendSql(instance, `update notes set text = 'new' where id = ${id}`);
  expect(await fleet.database('notes').where({ id }).pluck('text')).toEqual(['new']);
  await sendSql(instance, `delete from notes where id = ${id}`);
  expect([await fleet.database('notes').where({ id }), outcomeOf(await instance.http.get(PATH))]).toEqual([[], 'HIT']);
});

test('behind a standby that lags, nothing that was read from it outlives `replicaLag`', async () => {
  const LAG_MS = 2000;
  const [cdn, { port }] = [await started(startCdn()), await started(startStandby(server, LAG_MS - 500))];
  const standby = createKnex({ client: 'pg', connection: { ...server, port } });
  onTestFinished(() => standby.destroy());
  const env = { NODE_OPTIONS: `--require ${ROOT}/tests/fixtures/read-router.cjs`, STANDBY_PORT: `${port}` };
  const instance = await fleet.start(
    undefined,
    { release: 'one', replicaLag: LAG_MS / 1000, edge: { purgers: [cdn.purgers.webhook] } },
    env,
  );
  const caughtUp = (title) => until('the standby', () => standby('articles').where({ title }).first());
  const read = () => instance.http.get('/api/test/title').expect(200);
  const purgesOfNews = () =>
    cdn.calls.webhook.filter(({ body }) => JSON.parse(body).data.flags.includes('news')).length;

  await rename(instance, 'old');
  await caughtUp('old');
  await until('the first purge and its repeat', () => purgesOfNews() === 2);
  writeFileSync(path.join(fleet.folder, 'use-standby'), '');
  onTestFinished(() => rmSync(path.join(fleet.folder, 'use-standby')));
  for (const url of ['/api/test/title', '/api/categories', '/api/tags']) await warmAt(instance, url);

  // Paused, so that the next reads are certain to be behind.
  await standby.raw('select pg_wal_replay_pause()');
  await instance.http.post('/api/test/withdraw?action=api::category.category.find').expect(200);
  await rename(instance, 'new');
  const lagEnds = pause(LAG_MS + 100);
  expect((await read()).text).toBe('old');
  await instance.http.get('/api/categories').expect(200);
  expect(outcomeOf(await instance.http.get('/api/tags'))).toBe('HIT');

  await standby.raw('select pg_wal_replay_resume()');
  await Promise.all([caughtUp('new'), lagEnds]);
  expect((await read()).text).toBe('new');
  await instance.http.get('/api/categories').expect(403);
  await expect.poll(purgesOfNews).toBe(4);
});
