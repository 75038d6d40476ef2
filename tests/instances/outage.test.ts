/** `responses.staleIfError`, with a PostgreSQL of its own that is stopped, and a link to it that hangs. */
import knex from 'knex';
import { afterAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';

import { API_KEY, ARTICLE, bootApp } from '../support/app';
import { createToken, createUser, withBearer } from '../support/callers.mjs';
import { startPostgres } from '../support/postgres.mjs';
import { outcomeOf, warm } from '../support/probes';
import { until } from '../support/processes.mjs';
import { startProxy } from '../support/proxy.mjs';

const MINUTE = 60_000;
const [realNow, realUptime] = [Date.now, performance.now.bind(performance)];
let offset = 0;
vi.spyOn(Date, 'now').mockImplementation(() => realNow() + offset);
vi.spyOn(performance, 'now').mockImplementation(() => realUptime() + offset);

const postgres = await startPostgres();
const link = await startProxy(postgres.connection.port);
afterAll(() => (link.stop(), postgres.stop()));

const purger = { name: 'own', header: { name: 'Own-Tags', separator: ',' }, purge: async () => undefined };
const guard = (ctx, next) => (ctx.get('X-Deny') ? ctx.forbidden() : next());
const limited = (rules) => () => (cache.response(rules()), { at: Date.now() });
const app = await bootApp({
  isFirstStart: true,
  config: {
    apiKey: API_KEY,
    storeTimeoutMs: 500,
    responses: { enabled: true, users: true, duration: '5 minutes', staleIfError: '1 hour' },
    graphql: { enabled: true, duration: '5 minutes' },
    edge: { purgers: [purger] },
  },
  routes: {
    '/guarded': [() => ({ is: 'guarded' }), { cacheFlag: true, middlewares: [guard] }],
    '/flagged': [limited(() => ({ flags: 'news' })), { cacheFlag: true }],
    '/until': [limited(() => ({ until: new Date(Date.now() + 8 * MINUTE) })), { cacheFlag: true }],
  },
  beforeBoot() {
    process.env.DATABASE_CONNECTION = JSON.stringify({
      ...postgres.connection,
      port: link.port,
      connectionTimeoutMillis: 1000,
    });
  },
});
const { strapi, http, cache } = app;
const [token, stranger, user] = [await createToken(app), await createToken(app), await createUser(app, 'public')];

const READS = {
  public: () => http.get('/api/articles?populate=*'),
  token: () => token.http.get('/api/articles'),
  user: () => user.http.get('/api/tags'),
  guarded: () => http.get('/api/guarded'),
  graphql: () => http.post('/graphql').send({ query: '{ articles { title } }' }),
};
const isStale = ({ status, headers }) =>
  status === 200 && /^cache-flag; hit; detail=stale-if-error; ttl=-\d+$/.test(headers['cache-status']);
const status = () => strapi.plugin('cache-flag').service('operations').status();

async function warmAll(reads = READS) {
  const texts = {};
  for (const [name, read] of Object.entries(reads)) texts[name] = (await warm(read)).text;
  return texts;
}

async function stopDatabase() {
  await postgres.pause();
  onTestFinished(postgres.resume);
  offset += 1000;
}

beforeEach(async () => {
  await until('the store', async () => !(await status().catch(() => undefined))?.store.failure && (await status()));
  await until('the app', () =>
    strapi.db
      .query(ARTICLE)
      .count()
      .catch(() => 0),
  );
  await cache.invalidateAll();
});

test('a stopped database leaves what was valid, past its duration, until the option runs out', async () => {
  const texts = await warmAll();
  await stopDatabase();
  for (const minutes of [0, 58]) {
    offset += minutes * MINUTE;
    for (const [name, read] of Object.entries(READS)) {
      const answer = await read();
      expect([isStale(answer), answer.text], name).toEqual([true, texts[name]]);
      expect(answer.headers['cache-control']).toBe('private, no-store');
      expect(Object.keys(answer.headers).filter((header) => /cdn|own-tags|cache-flag/.test(header))).toEqual([]);
    }
  }
  await READS.guarded().set('X-Deny', '1').expect(403);
  const { text } = await http.get('/api/cache-flag/metrics').query({ key: API_KEY }).expect(200);
  expect(text).toContain('\ncache_flag_stale_if_error_total 10\n');
  expect(text).toContain('\ncache_flag_store_up{store="database"} 0\n');

  offset += 3 * MINUTE;
  expect((await READS.public()).status).toBeGreaterThanOrEqual(400);
});

test('other callers, and other URLs, get the error that Strapi gives', async () => {
  await warmAll();
  await stopDatabase();
  const others = [stranger.http.get('/api/articles'), withBearer(app, 'x').get('/api/articles'), http.get('/api/tags')];
  for (const answer of await Promise.all(others)) expect(answer.status).toBeGreaterThanOrEqual(400);
  expect(isStale(await READS.token())).toBe(true);
});

test('nothing is served that was invalidated, had expired, is past its `until`, or whose token is over', async () => {
  const jwt = await strapi.service('plugin::users-permissions.jwt').issue({ id: user.id }, { expiresIn: '14m' });
  const revoked = await createToken(app);
  const reads = {
    expired: () => http.get('/api/authors'),
    flagged: () => http.get('/api/flagged'),
    until: () => http.get('/api/until'),
    jwt: () => withBearer(app, jwt).get('/api/tags'),
    revoked: () => revoked.http.get('/api/tags'),
    edited: () => http.get('/api/categories'),
    public: READS.public,
  };
  await warm(reads.expired);
  offset += 6 * MINUTE;
  await warmAll({ ...reads, expired: READS.token });
  await strapi.service('admin::api-token').revoke(revoked.id);
  await strapi.db.query('api::category.category').updateMany({ data: { name: 'edited' } });
  await warm(READS.guarded);
  await warm(reads.jwt);
  await stopDatabase();

  const served = async () => {
    const names = [];
    for (const [name, read] of Object.entries(reads)) if (isStale(await read())) names.push(name);
    return names;
  };
  expect(await served()).toEqual(['flagged', 'until', 'jwt']);
  await cache.invalidate('news').catch(() => undefined);
  offset += 9 * MINUTE;
  expect(await served()).toEqual([]);
  expect(isStale(await READS.guarded())).toBe(true);
});

test('a link that hangs is waited for once, and the first good reading shows what changed meanwhile', async () => {
  const direct = knex({ client: 'pg', connection: postgres.connection });
  onTestFinished(() => direct.destroy());
  await warmAll();
  link.cut();
  onTestFinished(link.mend);
  offset += 1000;
  expect(isStale(await READS.public())).toBe(true);
  // The driver's own time limit ends the next attempt to connect, with an error that has no code.
  const { connections } = link;
  await until('two more attempts', () => link.connections >= connections + 2);
  // Each of these would fail if it waited for the five seconds that a reading is given.
  for (const [name, read] of Object.entries(READS)) {
    offset += 1000;
    expect(isStale(await read().timeout(4000)), name).toBe(true);
  }

  await direct('articles').update({ title: 'written elsewhere' });
  // A ledger that cannot be explained invalidates everything, as another instance's stamp would.
  await direct('cache_flag_ledger').where({ kind: 'stamp' }).increment('nonce');
  link.mend();
  await expect.poll(async () => (await READS.public()).text).toContain('written elsewhere');
  await warm(READS.public);
});

test('while the database is there, an expired answer is computed again, and a CDN is told of the option', async () => {
  const { headers } = await warm(READS.public);
  expect(headers['cdn-cache-control']).toMatch(/^public, max-age=2\d\d, stale-if-error=3600$/);
  const limited = await warm(() => http.get('/api/until'));
  expect(limited.headers['cdn-cache-control']).toMatch(/^public, max-age=2\d\d, stale-if-error=1(?:79|80)$/);
  offset += 6 * MINUTE;
  expect(outcomeOf(await READS.public())).toBe('MISS');
});
