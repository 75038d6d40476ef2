/** The model test's writes and reads, with the driver tapped. */
import { setTimeout as pause } from 'node:timers/promises';

import supertest from 'supertest';

import { DETAILS, listReads } from '../../model/reads.mjs';
import { articleData, createPicker, createWrites } from '../../model/writes.mjs';
import { createAdmin, createToken } from '../../support/callers.mjs';
import { publish } from '../../support/content.mjs';
import { until } from '../../support/processes.mjs';
import { statementsOf } from '../../support/statements.mjs';
import { ARTICLE } from '../../support/uids.mjs';

function* seeded(state) {
  for (;;) yield (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) >>> 8;
}

/** Between statements, the plugin may ask SQLite's connection whether others have written. */
const isAllowed = (sql) => sql === 'pragma data_version';

const untilIdle = (strapi) =>
  until('the app to be idle', async () => (await statementsOf(strapi, () => pause(500))).app.every(isAllowed));

export default {
  async 'writes and misses'({ strapi, cache, note, check, isCached }) {
    const origin = `http://127.0.0.1:${process.env.PORT}`;
    const app = { strapi, origin, http: supertest(origin), folder: process.cwd() };
    const [admin, token, numbers] = [await createAdmin(app), await createToken(app), seeded(1)];
    for (let count = 0; count < 4; count += 1)
      await publish(app, ARTICLE, articleData(await createPicker(app, numbers)));

    async function compare(name, action) {
      // Or the plugin would remember who the caller is, and spare the app those selects.
      if (isCached) await cache.invalidateAll();
      const { app: sent } = await statementsOf(strapi, action);
      // Strapi sends a populate's selects at the same time, and knex numbers savepoints and connections from one counter.
      const texts = sent.filter((sql) => !isAllowed(sql)).map((sql) => sql.replace(/ trx\d+;$/, ''));
      note({ name, sent: texts.sort() });
    }

    await untilIdle(strapi);
    const pick = await createPicker(app, numbers);
    for (const [index, { send }] of [...listReads(token.accessKey), ...DETAILS.map((make) => make(pick))].entries()) {
      await compare(`read ${index}`, async () => {
        const { status, headers } = await send(app);
        if (status === 200) check(headers['x-cache'], 'MISS');
      });
    }

    // As one, since Strapi goes on reading for its events after a write has returned.
    await compare('writes', async () => {
      for (const write of Object.values(createWrites(app, { admin, token, readAll: async () => undefined })))
        await Promise.resolve(write(await createPicker(app, numbers))).catch((error) => note(error.name));
      await untilIdle(strapi);
    });
  },
};
