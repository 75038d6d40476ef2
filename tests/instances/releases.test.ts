/** Two releases of the app on one database, as in a rolling deploy. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { expect, onTestFinished, test } from 'vitest';

import { createAppFolder } from '../support/app-folder.mjs';
import { createFleet, sendSql, titleAt, warmAt } from '../support/fleet';
import { startInstance } from '../support/instance.mjs';
import { outcomeOf } from '../support/probes';

const fleet = await createFleet();

test('a migration of the next release reaches the old one, and the old one’s writes reach a new field', async () => {
  const old = await fleet.start(undefined, { release: 'one' });
  await warmAt(old);

  const { folder, remove } = createAppFolder();
  onTestFinished(remove);
  const file = path.join(folder, 'src/api/tag/content-types/tag/schema.json');
  const schema = JSON.parse(readFileSync(file, 'utf8'));
  writeFileSync(
    file,
    JSON.stringify({
      ...schema,
      attributes: { ...schema.attributes, code: { type: 'uid' }, rank: { type: 'integer' } },
    }),
  );
  mkdirSync(path.join(folder, 'database/migrations'), { recursive: true });
  writeFileSync(
    path.join(folder, 'database/migrations/1.js'),
    `exports.up = (knex) => knex('articles').update({ title: 'migrated' });`,
  );
  const next = await startInstance({ folder, env: fleet.env, config: fleet.settings(undefined, { release: 'two' }) });
  onTestFinished(() => next.stop());
  expect(await titleAt(old)).toBe('migrated');

  const paths = ['/api/tags?filters[code]=new', '/api/tags?filters[rank]=1&pagination[pageSize]=1&pagination[page]=9'];
  const answers = () => Promise.all(paths.map(async (url) => (await next.http.get(url)).body));
  await sendSql(
    next,
    `insert into tags (document_id, name, code, rank, published_at) values ('d', 'old', 'new', 1, now())`,
  );
  for (const url of [...paths, '/api/categories']) await warmAt(next, url);

  await sendSql(old, `update tags set name = 'renamed' where document_id = 'd'`);
  expect((await answers())[0].data[0].name).toBe('renamed');
  await sendSql(old, `delete from tags where document_id = 'd'`);
  expect((await answers()).map(({ meta }) => meta.pagination.total)).toEqual([0, 0]);
  expect(outcomeOf(await next.http.get('/api/categories'))).toBe('HIT');
});
