import assert from 'node:assert/strict';

export const ADMIN = { email: 'admin@example.com', password: 'Test-password-1' };

const post = (body, headers) => ({
  method: 'POST',
  headers: { 'Content-Type': 'application/json', ...headers },
  body: JSON.stringify(body),
});

async function ask(url, request) {
  const response = await fetch(url, request);
  const text = await response.text();
  assert.ok(response.ok, `${url} answered ${response.status}: ${text}`);
  return { text, headers: response.headers };
}

const askJson = async (url, request) => JSON.parse((await ask(url, request)).text);

/** Each answer must hold `text`. The fast paths learn from the first hit, so there are two. */
export async function expectMissThenHit(url, text, request) {
  const answers = [];
  for (const outcome of ['MISS', 'HIT', 'HIT']) {
    const answer = await ask(url, request);
    assert.equal(answer.headers.get('x-cache'), outcome, `${url}: ${outcome}? ${answer.headers.get('cache-status')}`);
    assert.ok(answer.text.includes(text), `${url} lacks "${text}": ${answer.text}`);
    answers.push(answer);
  }
  return answers;
}

/** Gets a hit on each kind of route of the app in `app/`, publishes a change, and gets the change on each. */
export async function checkAnswers(origin) {
  const { data } = await askJson(`${origin}/admin/register-admin`, post({ ...ADMIN, firstname: 'Admin' }));
  const headers = { Authorization: `Bearer ${data.token}` };
  const articles = `${origin}/content-manager/collection-types/api::article.article`;
  const [{ documentId }] = (await askJson(articles, { headers })).results;

  async function expectTitle(title) {
    await expectMissThenHit(`${origin}/api/articles`, title);
    await expectMissThenHit(`${origin}/api/headline`, title);
    await expectMissThenHit(`${origin}/graphql`, title, post({ query: '{ articles { title } }' }));
    const answers = await expectMissThenHit(`${origin}/api/articles/${documentId}`, title);
    const [first, ...later] = answers.map((answer) => Number(answer.headers.get('x-runs')));
    assert.deepEqual(later, [first + 1, first + 2], "The route's middleware must run on each hit.");
  }

  await expectTitle('First');
  await ask(`${articles}/${documentId}/actions/publish`, post({ title: 'Second', slug: 'first' }, headers));
  await expectTitle('Second');

  // The fast paths rest on Strapi's internals. Where those differ, hits stay right and only get slower.
  const { routes } = await askJson(`${origin}/cache-flag/routes`, { headers });
  const hitsOf = (path) => routes.find(({ name }) => name === path).hitsByPath;
  assert.ok(hitsOf('/api/articles').frontLane > 0, `No hit took the front lane: ${JSON.stringify(routes)}`);
  assert.ok(hitsOf('/api/articles/:id').shortChain > 0, `No hit took the short chain: ${JSON.stringify(routes)}`);
  return { documentId };
}
