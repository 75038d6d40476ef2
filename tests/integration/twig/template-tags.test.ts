import { createRequire } from 'node:module';

import { afterEach, describe, expect, test, vi } from 'vitest';

import { bootApp, TAG } from '../../support/app';
import { publish, unique } from '../../support/content.mjs';

const require = createRequire(import.meta.url);
const Twig = require('twig');
const { registerCacheTags } = require('strapi-plugin-cache-flag/twig');

let current;
const app = await bootApp({
  routes: {
    async '/render/:page'(ctx) {
      ctx.body = String(await current.template.renderAsync(current.variables));
      ctx.status = Number(ctx.query.code ?? 200);
    },
  },
});
const { strapi, cache, http } = app;
registerCacheTags(Twig, { strapi, strategies: { flagged: (value) => ({ flags: value }) } });

let runs = 0;
const next = () => (runs += 1);
const compile = (data, options) => Twig.twig({ id: unique(), data, autoescape: true, rethrow: true, ...options });

/** Returns a function that renders the template within a request. */
function page(source, options) {
  const template = compile(source, options);
  return async (variables = {}, url = 'a') => {
    current = { template, variables: { next, ...variables } };
    return (await http.get(`/api/render/${url}`)).text;
  };
}
const block = (header) => page(`{% ${header} %}{{ next() }}{% end${header.split(/\s/)[0]} %}`);

/** Whether the block is still cached after the action. */
async function survives(render, action, variables) {
  const first = await render(variables);
  expect([first, await render(variables)]).toEqual([`${runs}`, first]);
  await action();
  return (await render(variables)) === first;
}

const advanceClock = (seconds) => () => vi.setSystemTime(Date.now() + 1000 * seconds);
afterEach(async () => {
  vi.useRealTimers();
  await cache.invalidateAll();
});

const entry = { id: 1, documentId: 'abc', updatedAt: '2030-01-01T00:00:00.000Z' };
const FULL =
  'cacheflag flagged "news|entry:#{entry.documentId}" with elements globally using key "home" for 3 weeks unless preview';

test.each([
  [FULL, 'entry:abc'],
  ['cacheflag\n  flagged ["a", "for if"]\n  for 60', 'if'],
  [`cache "post;v1;" ~ entry.id ttl(300) tags(['cms', 'blog'])`, 'blog'],
  [`cache 'v1/summary' {flagged: 'own'}`, 'own'],
])('%s is invalidated by %s and not by another flag', async (header, flag) => {
  const render = block(header);
  expect(await survives(render, () => cache.invalidate('other'), { entry })).toBe(true);
  expect(await survives(render, () => cache.invalidate(flag), { entry })).toBe(false);
});

test.each([
  [FULL, 21 * 86_400],
  ['cache globally using key "header" for 1 day', 86_400],
  ['cacheflag for minutes * 60', 120],
  [`cache "post;v1;" ~ entry.id ttl(300)`, 300],
  [`cache 'v1/summary' 900`, 900],
  [`cache 'v1/' ~ entry.id {time: 300}`, 300],
  ['cacheflag until eventDate if entry', 500],
])('%s lives for %d seconds', async (header, seconds) => {
  advanceClock(0)();
  const [render, variables] = [
    block(header),
    { entry, minutes: 2, eventDate: new Date(Date.now() + 500_000).toISOString() },
  ];
  expect(await survives(render, advanceClock(seconds - 1), variables)).toBe(true);
  expect(await survives(render, advanceClock(1), variables)).toBe(false);
});

test.each([`cache 'v1/summary' item`, `cache 'v1/summary' {gen: item}`])(
  '%s changes with the entry',
  async (header) => {
    const render = block(header);
    const first = await render({ item: entry });
    expect(await render({ item: { ...entry } }, 'other-page')).toBe(first);
    expect(await render({ item: { ...entry, updatedAt: '2031-01-01T00:00:00.000Z' } })).not.toBe(first);
  },
);

test.each([
  ['cacheflag', true],
  ['cacheflag with elements', false],
  ['cache', false],
  [`cache 'keyed'`, true],
])('%s survives a write to what it read: %s', async (header, expected) => {
  const render = page(`{% ${header} %}{% set n = count() %}{{ next() }}{% end${header.split(' ')[0]} %}`);
  expect(
    await survives(render, () => publish(app, TAG, { name: 'x' }), { count: () => strapi.db.query(TAG).count() }),
  ).toBe(expected);
});

test.each([
  ['cacheflag', 'a?x=1', true],
  ['cacheflag', 'b', false],
  ['cache', 'a?locale=fr', false],
  ['cache globally', 'b', true],
  ['cacheflag globally', 'a?status=draft', false],
])('%s shares /a with /%s: %s', async (header, url, expected) => {
  const render = block(header);
  expect((await render()) === (await render({}, url))).toBe(expected);
});

test.each([['if missing'], ['if []'], ['unless 1 < 2']])('%s switches caching off', async (condition) => {
  const render = block(`cacheflag ${condition}`);
  expect(await render()).not.toBe(await render());
});

test('without a key, a block is known by its place and its source', async () => {
  const render = async (body) => {
    const template = Twig.twig({
      data: `{% cache globally %}${body}{% endcache %} {% cache globally %}${body}{% endcache %}`,
      rethrow: true,
    });
    return String(await template.renderAsync({ next }));
  };
  const start = runs;
  expect([await render('{{ next() }}'), await render('{{ next() }}')]).toEqual(
    Array(2).fill(`${start + 1} ${start + 2}`),
  );
  expect(await render('{{ next() + 0 }}')).toBe(`${start + 3} ${start + 4}`);
});

test('a block in a layout is renewed for each template that fills it', async () => {
  const layout = compile('{% cache globally %}[{% block a %}{% endblock %}]{% endcache %}').id;
  const child = (text) =>
    page(`{% extends '${layout}' %}{% block a %}${text}{% endblock %}`, { allowInlineIncludes: true });
  const [one, two] = [child('one'), child('two')];
  expect([await one(), await two(), await one()]).toEqual(['[one]', '[two]', '[one]']);
});

test('blocks nest and bubble, on an inner hit too', async () => {
  const inner = `{% cacheflag flagged "inner" using key "inner" %}{% endcacheflag %}`;
  await page(inner)();
  expect(
    await survives(page(`{% cacheflag %}${inner}{{ next() }}{% endcacheflag %}`), () => cache.invalidate('inner')),
  ).toBe(false);
});

test.each([
  [
    'keeps its variables in',
    '{% set a = 1 %}{% cacheflag %}{% set a = 2 %}{% set b = 3 %}{{ a }}{% endcacheflag %}{{ a }}{{ b }}',
    true,
    '21',
  ],
  [
    'escapes once',
    '{% cacheflag %}<b>{% cacheflag %}{{ "<&" }}{% endcacheflag %}</b>{% endcacheflag %}',
    true,
    '<b>&lt;&amp;</b>',
  ],
  ['does not escape without autoescape', '{% cacheflag %}{{ "<&" }}{% endcacheflag %}', false, '<&'],
  ['works in a loop', '{% for i in 1..3 %}{% cache ["n", i] %}{{ loop.index }}{% endcache %}{% endfor %}', true, '123'],
  ['without a key repeats in a loop', '{% for i in 1..3 %}{% cache %}{{ i }}{% endcache %}{% endfor %}', true, '111'],
  ['takes quotes inside an interpolation', '{% cache "a#{missing|default("z z")}" %}a{% endcache %}', true, 'a'],
  ['works in a Twig block', '{% block a %}{%- cache -%} a {%- endcache -%}{% endblock %}', true, 'a'],
])('a block %s, on a miss and on a hit', async (_, source, autoescape, expected) => {
  const render = page(source, { autoescape });
  expect([await render(), await render()]).toEqual([expected, expected]);
});

describe('nothing is cached', () => {
  test.each([true, false])('of a block that throws (rethrow: %s)', async (rethrow) => {
    vi.spyOn(console, 'error').mockImplementation(() => undefined);
    const render = page('{% cacheflag %}a{% for i in 1..1 %}{{ risky() }}{% endfor %}{% endcacheflag %}', { rethrow });
    await render({ risky: () => Promise.reject(new Error('no')) });
    expect(await render({ risky: () => 'b' })).toBe('ab');
  });

  test('of a page whose status turns out to be an error', async () => {
    const render = block('cacheflag');
    expect(await render({}, 'a?code=404')).not.toBe(await render());
  });
});

test.each([
  ['cacheflag for 1 day until date', '"for" or "until", not both'],
  ['cache if a unless b', '"if" or "unless", not both'],
  ['cacheflag flaged "news"', 'does not expect "flaged"'],
  ['cacheflag flagged', 'needs a value after "flagged"'],
  ['cacheflag globally globally', 'twice'],
  [`cache 'key' for 1 day`, 'does not expect "for"'],
  [`cache 'key' {sometimes: 1}`, 'one of time, gen, flagged'],
  [`cache 'key' missing`, 'but got undefined'],
  ['cacheflag using key missing', 'The key missing of a cache block has no value'],
  ['cacheflag flagged "entry:#{missing}"', 'has no id'],
  ['cacheflag for 3 parsecs', 'is not a duration'],
])('%s is an error that says why', async (header, cause) => {
  const render = async () => await compile(`{% ${header} %}{% end${header.split(' ')[0]} %}`).renderAsync({});
  await expect(render()).rejects.toMatchObject({ message: expect.stringContaining(cause) });
});

test('a hole takes only a path of this site, and escapes it', async () => {
  const render = async (url) => String(await compile('{{ cache_hole(url, "<") }}').renderAsync({ url }));
  expect(await render('/a?b="><i>')).toContain('<span data-cache-hole="/a?b=&#34;&#62;&#60;i&#62;">&#60;</span>');
  for (const url of ['//other.test', '/\\other.test', 'http://other.test', '/\t/other.test']) {
    await expect(render(url)).rejects.toMatchObject({ message: expect.stringContaining('needs a path') });
  }
});
