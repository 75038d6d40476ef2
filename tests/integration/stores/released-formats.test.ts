/** Rows that release 0.1 wrote. */
import { afterAll, expect, test } from 'vitest';

import released from '../../fixtures/released/0.1.json';
import { bootApp, TAG } from '../../support/app';
import { startCdn } from '../../support/cdn.mjs';
import { publish } from '../../support/content';
import { endedBy } from '../../support/probes';

const cdn = await startCdn();
afterAll(cdn.stop);
const app = await bootApp({
  config: { release: 'one', responses: { enabled: true }, edge: { purgers: [cdn.purgers.webhook] } },
});
const knex = app.strapi.db.connection;

test('its source flags are listed, and fire', async () => {
  await knex('strapi_core_store_settings').insert(released.sourceFlags);
  expect((await app.sources.list()).find(({ id }) => id === TAG).flags).toEqual(['kept', 'grösse']);
  expect(await endedBy(app.cache, ['grösse', 'other'], () => publish(app, TAG, { name: 'a' }))).toEqual(['grösse']);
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
