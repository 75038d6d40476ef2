/** A pool that the app has made itself, which knex takes from 3.3 on. */
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

import { expect, test } from 'vitest';

import { bootApp, TAG } from '../../support/app';
import { publish } from '../../support/content.mjs';
import { DATABASE } from '../../support/database';
import { outcomeOf, warm } from '../../support/probes';

const CONFIG = `const settings = JSON.parse(process.env.DATABASE_CONNECTION);
const connectionPool = new (require('pg').Pool)({ ...settings, max: 4 });
module.exports = { connection: { client: 'postgres', connectionPool } };`;

const { version } = createRequire(import.meta.url)('knex/package.json');
const app =
  DATABASE === 'postgres' &&
  version.localeCompare('3.3.0', 'en', { numeric: true }) >= 0 &&
  (await bootApp({
    config: { responses: { enabled: true } },
    beforeBoot: ({ folder }) => writeFileSync(`${folder}/config/database.js`, CONFIG),
  }));

test.runIf(app)('the app starts on it, and its hits are fresh', async () => {
  for (const path of ['/api/tags', '/api/categories']) await warm(() => app.http.get(path));
  await publish(app, TAG, { name: 'new' });
  expect((await app.http.get('/api/tags')).body.data.at(-1).name).toBe('new');
  expect(outcomeOf(await app.http.get('/api/categories'))).toBe('HIT');
});
