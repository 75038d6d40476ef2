import { expect, onTestFinished, test } from 'vitest';

import { API_KEY } from '../support/app';
import { startCdn } from '../support/cdn.mjs';
import { createFleet, PATH } from '../support/fleet';
import { until } from '../support/processes.mjs';
import { startRedis } from '../support/redis.mjs';

const fleet = await createFleet();
const invalidate = ({ http }, flags) =>
  http.post('/api/cache-flag/invalidate').query({ flags }).set('X-Cache-Flag-Key', API_KEY).expect(200);

test('a purge is sent once, and outlives a restart and a crash', { timeout: 300_000 }, async () => {
  const [redis, cdn] = [await startRedis(), await startCdn()];
  onTestFinished(() => (cdn.stop(), redis.stop()));
  const start = () => fleet.start(redis.url, { release: 'one', edge: { purgers: [cdn.purgers.webhook] } });
  const received = () =>
    cdn.calls.webhook.map(({ body }) => JSON.parse(body).data).flatMap(({ flags, all }) => (all ? ['(all)'] : flags));
  const outage = () => (cdn.intercept = () => [503, {}, {}]);

  const [one, two, three] = [await start(), ...(await Promise.all([start(), start()]))];
  const page = '/api/articles?filters[slug]=comet&populate=*';
  const computed = await one.http.get(page);
  await until('the shared copy', async () => (await redis.client.keys('*:response:*')).length > 0);
  const shared = await two.http.get(page);
  expect(shared.headers).toMatchObject({ 'x-cache': 'HIT', 'cache-flag-tags': computed.headers['cache-flag-tags'] });

  await invalidate(one, 'once');
  await until('the purge', () => received().includes('once'));

  outage();
  await invalidate(one, 'restart');
  await one.stop('SIGTERM');
  cdn.intercept = undefined;
  // An idle instance sends no queries, so it takes over only once it is asked for something.
  await until('the handover', () => three.http.get(PATH).then(() => received().includes('restart')));

  const { headers } = await three.http.get(PATH);
  outage();
  await expect(two.http.post('/api/test/crash?title=crashed')).rejects.toThrow();
  cdn.intercept = undefined;
  await until('the takeover', () => three.http.get(PATH).then(() => received().includes('(all)')));
  expect(headers['cache-flag-tags']).toContain(cdn.purged('webhook').at(-1));

  await three.stop('SIGTERM');
  expect(received().filter((flag) => !flag.includes(':') && flag !== 'news')).toEqual(['once', 'restart', '(all)']);
  expect(await fleet.database('cache_flag_outbox')).toEqual([]);
});

test('a repeat that is not due yet outlives a restart', async () => {
  const cdn = await startCdn();
  onTestFinished(cdn.stop);
  const config = { release: 'one', edge: { purgers: [{ ...cdn.purgers.webhook, repeatAfter: '1 hour' }] } };
  const calls = () => cdn.calls.webhook.filter(({ body }) => body.includes('"twice"')).length;
  const first = await fleet.start(undefined, config);
  await invalidate(first, 'twice');
  await until('the purge', () => calls() === 1);
  await first.stop('SIGTERM');

  await fleet.start(undefined, { ...config, edge: { purgers: [cdn.purgers.webhook] } });
  await expect.poll(calls).toBe(2);
  await expect.poll(() => fleet.database('cache_flag_outbox')).toEqual([]);
});

test('a write that is waiting for another process at shutdown still gets its purge', async () => {
  const cdn = await startCdn();
  onTestFinished(cdn.stop);
  // The registration of a process that may hold a lease.
  const script = `require('@strapi/strapi').createStrapi({ serveAdminPanel: false }).load().then(async (strapi) => {
    const knex = require('knex')({ client: 'pg', connection: JSON.parse(process.env.DATABASE_CONNECTION) });
    await knex('cache_flag_ledger').insert({ kind: 'reader', version: 1, nonce: 1 }).finally(() => knex.destroy());
    strapi.eventHub.once('cache-flag.beforeInvalidateFlaggedCaches', () => strapi.destroy());
    await strapi.db.connection('articles').update({ title: 'at shutdown' });
  })`;
  await fleet.runInApp(
    ['-e', script],
    fleet.settings(undefined, { release: 'one', edge: { purgers: [cdn.purgers.webhook] } }),
  );
  expect(cdn.calls.webhook.flatMap(({ body }) => JSON.parse(body).data.flags)).toContain('news');
});
