import { createHash } from 'node:crypto';

import { expect, test } from 'vitest';

import { ARTICLE, AUTHOR, bootApp, TAG } from '../../support/app';
import { createToken, createUser, grant, withdraw } from '../../support/callers.mjs';
import { publish, publishArticle, republish, unique } from '../../support/content.mjs';
import { outcomeOf, warm } from '../../support/probes';

const app = await bootApp({
  config: { graphql: { enabled: true, users: true, allow: ['Query.allowed'] } },
  register(strapi) {
    strapi.get('policies').set('global::members', () => true);
    strapi.service('plugin::graphql.extension').use({
      typeDefs:
        'type Query { guarded: String, wrapped: String, allowed: String, tenant: String, secret: String }\nextend type Article { teaser: String }',
      resolvers: {
        Query: {
          ...Object.fromEntries(['guarded', 'wrapped', 'allowed'].map((name) => [name, () => unique()])),
          tenant: (_, __, { koaContext }) => koaContext.get('X-Tenant'),
          secret: (_, __, { koaContext }) => (koaContext.set('Cache-Control', 'private'), unique()),
        },
        Article: { teaser: ({ title }) => app.cache.fragment({ key: 'teaser' }, () => title) },
      },
      resolversConfig: {
        'Query.guarded': { auth: false, policies: ['global::members'] },
        'Query.wrapped': { auth: false, middlewares: [(next, ...args) => next(...args)] },
        'Query.allowed': { auth: false, policies: ['global::members'] },
        'Query.tenant': { auth: false },
        'Query.secret': { auth: false },
      },
    });
  },
});
const { strapi, http } = app;
const post = (query, rest = {}, caller = http) => caller.post('/graphql').send({ query, ...rest });
const get = (parameters) => http.get('/graphql').query(parameters).set('Apollo-Require-Preflight', 'true');

test.each(Object.entries({ POST: (query) => post(query), GET: (query) => get({ query }) }))(
  'a query by %s is cached, and fresh after an edit',
  async (_, send) => {
    const author = await publish(app, AUTHOR, { name: 'before' });
    const { documentId } = await publishArticle(app, { author: author.documentId });
    const request = () => send(`{ article(documentId: "${documentId}") { author { name } } }`);

    const [miss, hit] = [await request(), await warm(request)];
    const { date, 'x-cache': outcome, 'cache-status': status, ...headers } = miss.headers;
    expect([outcome, hit.text]).toEqual(['MISS', miss.text]);
    expect(hit.headers).toMatchObject(headers);
    await republish(app, AUTHOR, author, { name: 'after' });
    expect((await request()).body).toEqual({ data: { article: { author: { name: 'after' } } } });
  },
);

test('variables and the operation name are part of the key', async () => {
  const query = 'query A($s: String) { articles(filters: { slug: { eq: $s } }) { slug } } query B { tags { slug } }';
  for (const s of ['comet', 'tides']) {
    expect((await warm(() => post(query, { operationName: 'A', variables: { s } }))).body.data).toEqual({
      articles: [{ slug: s }],
    });
  }
  expect((await post(query, { operationName: 'B', variables: { s: 'comet' } })).body.data).toHaveProperty('tags');
});

test('a persisted query is cached once Apollo knows it', async () => {
  const query = '{ categories { name } }';
  const extensions = { persistedQuery: { version: 1, sha256Hash: createHash('sha256').update(query).digest('hex') } };
  const byHash = () => get({ extensions: JSON.stringify(extensions) });
  expect((await byHash()).body.errors[0].message).toBe('PersistedQueryNotFound');
  const { body } = await post(query, { extensions });
  expect((await warm(byHash)).body).toEqual(body);
});

test("a hit does not get around Apollo's check for cross-site requests", async () => {
  await warm(() => get({ query: '{ tags { name } }' }));
  await http.get('/graphql').query({ query: '{ tags { name } }' }).expect(400);
});

test.each(['mutation', '# comment\nmutation'])('%j always runs', async (keyword) => {
  const [{ http: token }, name] = [await createToken(app), unique()];
  const mutate = () => post(`${keyword} { createTag(data: { name: "${name}" }) { name } }`, {}, token);
  expect([await mutate(), ...(await Promise.all([mutate(), mutate()]))].map(outcomeOf)).toEqual(
    Array(3).fill('mutation'),
  );
  expect(await strapi.db.query(TAG).count({ where: { name } })).toBe(3);
});

test.each([
  ['{ oddOnes { colour } tags { name } }', 'errors'],
  ['{ guarded }', 'guarded-resolver'],
  ['{ x: wrapped }', 'guarded-resolver'],
  ['{ ...F } fragment F on Query { guarded }', 'guarded-resolver'],
  ['{ secret }', 'private'],
  ['{ articles(status: DRAFT) { title } }', 'draft'],
  [`{ tags { name } } #${'x'.repeat(100_000)}`, 'unusable-key'],
  ['{ allowed }', 'HIT'],
])('case %#: the second answer is as expected', async (query, outcome) => {
  await post(query);
  expect(outcomeOf(await post(query).expect(200))).toBe(outcome);
});

test('users are cached apart, but never `me`', async () => {
  await grant(app, 'authenticated', `${TAG}.find`);
  const [one, two] = [await createUser(app), await createUser(app)];
  await warm(() => post('{ tags { name } }', {}, one.http));
  expect(outcomeOf(await post('{ tags { name } }', {}, two.http))).toBe('MISS');
  expect(outcomeOf(await post('{ me { username } }', {}, one.http))).toBe('never-cached');
});

test('a header that a resolver reads keeps callers apart, and others do not', async () => {
  for (const tenant of ['one', 'two'])
    expect((await warm(() => post('{ tenant }').set('X-Tenant', tenant))).body.data).toEqual({ tenant });
  expect(outcomeOf(await post('{ tenant }').set({ 'X-Tenant': 'one', 'X-Request-Id': unique() }))).toBe('HIT');
});

test('a fragment in a draft query bypasses', async () => {
  await post('{ articles(status: DRAFT, filters: { slug: { eq: "unfinished" } }) { teaser } }').expect(
    /unfinished draft/,
  );
  expect((await post('{ articles { teaser } }')).text).not.toContain('unfinished draft');
});

test('a permission change counts at once', async () => {
  const request = () => post('{ articles { title } }');
  await warm(request);
  await withdraw(app, 'public', `${ARTICLE}.find`);
  expect((await request()).body.errors[0].extensions.code).toBe('FORBIDDEN');
});
