import { expect, test } from 'vitest';

import { API_KEY, bootApp } from '../../support/app';
import { createAdmin, createToken, createUser, grant, withdraw } from '../../support/callers.mjs';
import { invalidatedBy } from '../../support/probes';

const ROUTE = '/api/cache-flag/invalidate';
const ACTION = 'plugin::cache-flag.cache.invalidate';
const FLAGS = ['a', 'b', 'c'];

const app = await bootApp({ config: { apiKey: API_KEY, responses: { enabled: true, include: [/.*/] } } });
const { cache, http } = app;
const { http: full } = await createToken(app);

async function attempt(request) {
  let response;
  const invalidated = await invalidatedBy(cache, FLAGS, async () => (response = await request()));
  expect(response.headers['cache-control']).toBe('no-store');
  return { invalidated, status: response.status, body: response.body };
}

test.each(
  Object.entries({
    'a string in the query': () => full.get(`${ROUTE}?flags=A,b`),
    'an array in the query': () => full.get(`${ROUTE}?flags[]=a&flags[]=b`),
    'a repeated parameter': () => full.post(`${ROUTE}?flags=a&flags=b`),
    'a JSON string': () => full.post(ROUTE).send({ flags: 'a|b' }),
    'a JSON array': () => full.post(ROUTE).send({ flags: ['a', 'b'] }),
    'a form': () => full.post(ROUTE).type('form').send('flags=a+b'),
    'a multipart form': () => full.post(ROUTE).field('flags', 'a;b'),
    'the query and the body together': () => full.post(`${ROUTE}?flags=a`).send({ flags: 'b' }),
    'a webhook’s JSON': () => full.post(`${ROUTE}?flags=a,b`).send({ event: 'price.updated', data: { flags: 'c' } }),
    'a webhook’s JSON array': () => full.post(`${ROUTE}?flags=a,b`).send([{ event: 'price.updated' }]),
    'a webhook’s form, with the key in the query': () =>
      http.post(ROUTE).query({ key: API_KEY, flags: 'a,b' }).type('form').send('event=paid'),
    'flags among a body’s other fields': () => full.post(`${ROUTE}?flags=a`).send({ flags: 'b', event: 'paid' }),
    'a long array in the query': () => full.get(`${ROUTE}?${'flags[]=a&'.repeat(150)}flags[]=b`),
    'the key in a header': () => http.get(`${ROUTE}?flags=a,b`).set('X-Cache-Flag-Key', API_KEY),
    'the key in the query': () => http.get(ROUTE).query({ key: API_KEY, flags: 'a,b' }),
    'the key in the query, not encoded': () => http.get(`${ROUTE}?flags=a,b&key=${API_KEY}`),
    'a custom token with the permission': async () =>
      (await createToken(app, 'custom', [ACTION])).http.get(`${ROUTE}?flags=a,b`),
  }),
)('takes %s', async (_, request) => {
  expect(await attempt(request)).toEqual({
    invalidated: ['a', 'b'],
    status: 200,
    body: { flags: ['a', 'b'], all: false },
  });
});

test('keeps the key out of the access log', () => {
  expect(app.logs.join()).toContain(`GET ${ROUTE}?flags=a,b`);
  expect(app.logs.join()).not.toContain('sixteen');
});

test.each(
  Object.entries({
    GET: () => full.get(ROUTE),
    POST: () => full.post(ROUTE),
    'an empty object': () => full.post(ROUTE).send({}),
  }),
)('without flags, %s invalidates everything', async (_, request) => {
  expect(await attempt(request)).toEqual({ invalidated: FLAGS, status: 200, body: { flags: [], all: true } });
});

test.each([
  ['an empty value', () => full.get(`${ROUTE}?flags=`), 'is empty'],
  ['only separators', () => full.get(`${ROUTE}?flags=,|`), 'is empty'],
  ['no value', () => full.get(`${ROUTE}?flags`), 'but got null'],
  ['an empty array', () => full.post(ROUTE).send({ flags: [] }), 'is empty'],
  ['null', () => full.post(ROUTE).send({ flags: null }), 'but got null'],
  ['a number', () => full.post(ROUTE).send({ flags: ['a', 5] }), 'but got 5'],
  ['an object', () => full.post(ROUTE).send({ flags: { 0: 'a' } }), 'but got an object'],
  ['a missing id', () => full.get(`${ROUTE}?flags=a,entry:undefined`), 'has no id'],
  ['a misspelt parameter', () => full.get(`${ROUTE}?flag=a`), 'Unknown parameter "flag"'],
  ['a parameter that the parser drops', () => full.get(`${ROUTE}?__proto__=a`), 'Unknown parameter "__proto__"'],
  ['a misspelt field', () => full.post(ROUTE).send({ tags: 'a' }), 'Unknown parameter "tags"'],
  ['a webhook with only the key', () => http.post(ROUTE).query({ key: API_KEY }).send({ id: 1 }), 'parameter "id"'],
  ['a webhook with a misspelt target', () => full.post(`${ROUTE}?flag=a`).send({ id: 1 }), 'parameter "flag"'],
  ['a webhook with an empty target', () => full.post(`${ROUTE}?flags=`).send({ id: 1 }), 'is empty'],
  ['a bare array', () => full.post(ROUTE).send(['a']), 'JSON object or a form'],
  ['a text body', () => full.post(ROUTE).type('text').send('flags=a'), 'JSON object or a form'],
  ['a body on GET', () => full.get(ROUTE).send({ flags: 'a' }), 'by POST'],
  ['a long flag', () => full.post(ROUTE).send({ flags: ['a', 'x'.repeat(257)] }), 'longer than 256'],
  [
    'too many flags',
    () => full.post(ROUTE).send({ flags: Array.from({ length: 1001 }, (_, n) => `f${n}`) }),
    'takes 1000',
  ],
  ['a list that the parser cuts', () => full.get(`${ROUTE}?${'flags=b&'.repeat(1000)}flags=a`), 'Too many parameters'],
])('answers %s with a 400', async (_, request, cause) => {
  expect(await attempt(request)).toMatchObject({
    invalidated: [],
    status: 400,
    body: { error: { message: expect.stringContaining(cause) } },
  });
});

test.each([
  ['an anonymous caller', () => http.post(ROUTE), 403],
  ['a wrong key', () => http.post(ROUTE).set('X-Cache-Flag-Key', 'wrong'), 401],
  ['an empty key', () => http.post(`${ROUTE}?key=`), 401],
  ['a read-only token', async () => (await createToken(app, 'read-only')).http.get(ROUTE), 403],
  [
    'a custom token without the permission',
    async () => (await createToken(app, 'custom', ['api::tag.tag.find'])).http.post(ROUTE),
    403,
  ],
  ['a user without the permission', async () => (await createUser(app)).http.post(ROUTE), 403],
  ['HEAD', () => full.head(ROUTE), 405],
])('refuses %s', async (_, request, status) => {
  expect(await attempt(request)).toMatchObject({ invalidated: [], status });
});

test('can be granted to a role, but never to the public', async () => {
  const admin = await createAdmin(app);
  const { body } = await admin.http.get('/users-permissions/routes').expect(200);
  expect(Object.keys(body.routes)).toEqual(expect.arrayContaining(['plugin::cache-flag', 'api::article']));
  expect(body.routes['api::article']).toHaveLength(5);

  for (const role of ['public', 'authenticated']) await grant(app, role, ACTION);
  expect(await attempt(async () => (await createUser(app)).http.post(ROUTE))).toMatchObject({
    invalidated: FLAGS,
    status: 200,
  });
  expect(await attempt(() => http.post(ROUTE))).toMatchObject({ invalidated: [], status: 403 });
  await withdraw(app, 'public', ACTION);
});
