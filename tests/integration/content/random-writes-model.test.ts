/**
 * Random writes by every path against random reads. The model is a second Strapi without the plugin, on the same
 * database. A third process has the plugin too, and is paused during some writes and killed once.
 * Each answer that changes must also be purged at the edge by one of its tags.
 * The third process checks itself all the time, and must raise no alarm.
 * MODEL_ROUNDS and MODEL_SEED make it longer or different; one round makes each kind of write once.
 * MODEL_CLIENTS is how many read at once.
 * MODEL_CAUSES is how many of the largest causes of needless misses it lists.
 */
import { isDeepStrictEqual } from 'node:util';

import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';

import { findTies, parseAnswer } from '../../model/answers';
import { createEdge } from '../../model/edge';
import { followMisses } from '../../model/needless-misses';
import { DETAILS, directReads, listReads } from '../../model/reads.mjs';
import { articleData, createPicker, createWrites } from '../../model/writes.mjs';
import { ARTICLE, AUTHOR, bootApp, CATEGORY, TAG } from '../../support/app';
import { createAdmin, createToken } from '../../support/callers.mjs';
import { publish, uploadImage } from '../../support/content.mjs';
import { DATABASE } from '../../support/database';
import { startInstance } from '../../support/instance.mjs';
import { inParallel } from '../../support/parallel.mjs';

const ROUNDS = Number(process.env.MODEL_ROUNDS ?? 1);
const SEED = Number(process.env.MODEL_SEED ?? 1);
const CLIENTS = Number(process.env.MODEL_CLIENTS ?? 8);
const CAUSES = Number(process.env.MODEL_CAUSES ?? 3);
const narrowing = process.env.MODEL_NARROWING !== 'false';

const config = {
  narrowing,
  verify: false,
  responses: { enabled: true, include: ['upload'] },
  graphql: { enabled: true },
};
const edge = createEdge();
const app = await bootApp({ config: { ...config, edge: { purgers: [edge.purger] } } });
const [admin, token] = [await createAdmin(app), await createToken(app)];
// The other two have no purgers, and would drop the table.
await app.strapi.store.set({ type: 'core', key: 'persisted_tables', value: [{ name: 'cache_flag_outbox' }] });
await edge.expectPurges(app);
const uncached = await startInstance({ folder: app.folder, env: app.env, config: false });
const startOther = () =>
  startInstance({ folder: app.folder, env: app.env, config: { ...config, release: 'one', verify: { interval: 0.2 } } });
let other = await startOther();
let isOtherPaused = false;
afterAll(() => Promise.all([uncached.stop(), other.stop()]));

const tally = { compared: 0, changed: 0, unchanged: 0, kept: 0, keptByOther: 0, refused: 0, writes: 0, checks: 0 };
const lastAnswers = new Map();
const needless = followMisses(app);
let reads = [];

/** Hits and misses are counted only `after` a write, which it names. */
async function readAll({ compare = false, after } = {}) {
  await inParallel(CLIENTS, reads, async ({ name, send }) => {
    const asked = [app, !isOtherPaused && other, compare && uncached];
    const [cached, elsewhere, truth] = await Promise.all(asked.map((instance) => instance && send(instance)));
    const previous = lastAnswers.get(name);
    const isUnchanged = after && previous === truth.text && truth.status === 200 && !truth.body.errors;
    needless.afterRead(name, cached, isUnchanged && cached.headers['x-cache'] !== 'HIT' && after);
    if (!compare) return;
    for (const answer of [cached, elsewhere].filter(Boolean)) {
      expect(answer.status, name).toBe(truth.status);
      if (answer.text === truth.text) continue;
      const ties = await findTies(app.strapi);
      expect(parseAnswer(answer.text, ties), name).toEqual(parseAnswer(truth.text, ties));
    }

    const ties = previous && previous !== truth.text && (await findTies(app.strapi));
    const hasChanged = ties && !isDeepStrictEqual(parseAnswer(previous, ties), parseAnswer(truth.text, ties));
    edge.keep(name, cached, hasChanged);

    tally.compared += 1;
    if (after && previous && previous !== truth.text) tally.changed += 1;
    if (isUnchanged) {
      tally.unchanged += 1;
      tally.kept += Number(cached.headers['x-cache'] === 'HIT');
      tally.keptByOther += Number(/; hit|detail=verify/.test(elsewhere.headers['cache-status']));
    }
    lastAnswers.set(name, truth.text);
  });
  if (compare) await edge.expectPurges(app);
  for (const [key, read] of compare ? directReads(app.strapi).entries() : []) {
    expect(await app.cache.fragment({ key: [key], withElements: true }, read), `${read}`).toEqual(await read());
  }
}

async function expectNoAlarm() {
  const { body } = await other.http.get('/api/cache-flag/status').auth(token.accessKey, { type: 'bearer' }).expect(200);
  const { checks, mismatches, latest } = body.verification;
  expect({ mismatches, latest }).toEqual({ mismatches: 0, latest: [] });
  tally.checks += checks;
}

/** Replaces what earlier rounds deleted. */
async function restock(numbers) {
  await uploadImage(app);
  for (const uid of [AUTHOR, CATEGORY, TAG, AUTHOR, CATEGORY, TAG]) await publish(app, uid, { name: 'v1' });
  const pick = await createPicker(app, numbers);
  const authors = await app.strapi.documents(AUTHOR).findMany();
  for (const { documentId } of authors) await app.strapi.documents(AUTHOR).publish({ documentId });
  for (let count = 0; count < 5; count += 1) await publish(app, ARTICLE, articleData(pick));
  for (const [index, { documentId }] of (
    await app.strapi.documents(ARTICLE).findMany({ sort: 'id:desc', limit: 5 })
  ).entries()) {
    await app.strapi.db
      .connection('articles')
      .where({ document_id: documentId })
      .update({ slug: `s${index + 1}` });
  }
}

test('no answer is stale, and most unchanged ones are still hits', { timeout: ROUNDS * 600_000 }, async () => {
  const writes = createWrites(app, { admin, token, readAll });
  const names = Object.keys(writes);
  const order = fc.shuffledSubarray(names, { minLength: names.length });
  const numbers = fc.infiniteStream(fc.noBias(fc.nat()));

  const round = fc.asyncProperty(order, numbers, async (sequence, random) => {
    await restock(random);
    const pick = await createPicker(app, random);
    const all = [...listReads(token.accessKey), ...[...DETAILS, ...DETAILS].map((make) => make(pick))];
    reads = [...new Map(all.map((read) => [read.name, read])).values()];
    await readAll({ compare: true });

    for (const name of sequence) {
      const isOtherKilled = tally.writes % names.length === 20;
      if (isOtherKilled) await expectNoAlarm();
      isOtherPaused = tally.writes % 3 === 0;
      if (isOtherPaused) other.child.kill('SIGSTOP');
      if (isOtherKilled) await other.stop('SIGKILL');
      isOtherPaused ||= isOtherKilled;

      needless.beforeWrite();
      // Strapi refuses some random writes, such as a slug that is taken. That is a kind of write too.
      const result = await Promise.resolve(writes[name](await createPicker(app, random))).catch((error) => {
        if (error.name === 'AssertionError') throw error;
        return { status: 400 };
      });
      if (isOtherKilled) other = await startOther();
      else other.child.kill('SIGCONT');
      isOtherPaused = false;
      tally.writes += 1;
      tally.refused += Number(result?.status >= 400);
      await readAll({ compare: true, after: name }).catch((error) => {
        // fast-check reports the message alone.
        const answers = JSON.stringify({ cached: error.actual, uncached: error.expected });
        error.message = `After "${name}": ${error.message}\n${answers}`;
        throw error;
      });
    }
  });
  await fc.assert(round, { seed: SEED, numRuns: ROUNDS, endOnFailure: true, includeErrorInReport: true });
  await expectNoAlarm();

  console.info(
    `${DATABASE}, seed ${SEED}, ${CLIENTS} clients:`,
    JSON.stringify({ ...tally, edge: edge.tally }),
    `${((100 * tally.kept) / tally.unchanged).toFixed(1)}% kept\n${needless.report(CAUSES)}`,
  );
  expect(app.logs.filter((line) => line.includes('Could not work out'))).toEqual([]);
  expect(tally.checks).toBeGreaterThan(tally.writes);
  expect(tally.refused).toBeLessThan(tally.writes / 3);
  expect(tally.changed).toBeGreaterThan(tally.writes);
  expect(edge.tally.changed).toBeGreaterThan(tally.writes);
  expect(edge.tally.kept / edge.tally.unchanged).toBeGreaterThan(narrowing ? 0.5 : 0.1);
  expect(tally.keptByOther / tally.unchanged).toBeGreaterThan(narrowing ? 0.75 : 0.2);
  expect(tally.kept / tally.unchanged).toBeGreaterThan(narrowing ? 0.93 : 0.2);
});
