import { createRequire } from 'node:module';

import { afterAll, beforeAll, describe, expect, test } from 'vitest';

import { API_KEY, ARTICLE, bootApp, HOMEPAGE, TAG } from '../support/app';
import { accessibilityFaults, buildAdminPanel, launchBrowser, openPage, screenshot, signIn } from '../support/browser';
import { createAdmin } from '../support/callers.mjs';
import { startCdn, TOKEN } from '../support/cdn.mjs';
import { createGate } from '../support/gate.mjs';
import { invalidatedBy, warm } from '../support/probes';

const PAGE = '/admin/plugins/cache-flag';
/** Without a locale the Content Manager redirects once it has loaded, and forgets what was typed or selected. */
const articlesPage = (path = '') =>
  `/admin/content-manager/collection-types/${ARTICLE}${path}?plugins[i18n][locale]=en`;
const permission = (name) => `plugin::cache-flag.${name}`;

const cdn = await startCdn();
afterAll(cdn.stop);
let slowGate;
const app = await bootApp({
  isFirstStart: true,
  routes: { '/slow': () => slowGate.wait().then(() => ({})) },
  config: {
    sources: { [HOMEPAGE]: 'home', 'api::gone.gone': 'ghost' },
    responses: { enabled: true, include: [/slow/] },
    apiKey: API_KEY,
    edge: { purgers: [cdn.purgers.fastly] },
  },
  beforeBoot: buildAdminPanel,
  serveAdminPanel: true,
});
const { strapi, cache, sources, http } = app;
const { verification } = createRequire(import.meta.url)('../../dist/server/runtime.js').runtimeOf(strapi).statistics;
const browser = await launchBrowser();

const EDITS_ARTICLES = ['read', 'update', 'publish'].map((name) => ({
  action: `plugin::content-manager.explorer.${name}`,
  subject: ARTICLE,
  properties: { fields: ['title', 'slug'], locales: ['en'] },
}));
const editor = await createAdmin(app, [
  ...['read', 'edit', 'invalidate', 'settings'].map(permission),
  ...EDITS_ARTICLES,
]);
const page = await signIn(await openPage(browser, app), editor);

const button = (name, within = page) => within.getByRole('button', { name, exact: true });
const field = (name, within = page) => within.getByRole('textbox', { name: `Flags of ${name}`, exact: true });
const notice = (text) => page.getByText(text).first().waitFor();

/** Checks the present view with axe, in dark and then in light. */
async function inBothThemes(name, selector = 'main') {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  // Strapi's own colour for a button under the pointer has too little contrast.
  await page.mouse.move(0, 0);
  for (const colorScheme of ['dark', 'light']) {
    const before = await background();
    await page.emulateMedia({ colorScheme });
    await expect.poll(background).not.toBe(before);
    // Buttons fade to their new colours.
    await page.waitForFunction(() => !document.getAnimations().some((one) => one instanceof CSSTransition));
    await screenshot(page, `${name}-${colorScheme}`);
    expect(await accessibilityFaults(page, selector)).toEqual([]);
  }
}

const TABS = [
  ['flags', 'Collection types'],
  ['overview', 'Is it working?'],
  ['routes', /Which routes/],
  ['settings', 'What is cached'],
  ['cached', /cached item/],
  ['activity', 'What did my edit invalidate?'],
  ['operations', 'Run an operation'],
];

test('before any request, each tab is accessible and warns of nothing', async () => {
  await page.getByText('No request has reached the cache').scrollIntoViewIfNeeded();
  await screenshot(page, 'empty-widget');
  await page.goto(PAGE);
  for (const [tab, heading] of TABS) {
    await page.getByRole('tab', { name: tab }).click();
    await page.getByRole('heading', { name: heading }).waitFor();
    await inBothThemes(`empty-${tab}`);
    expect(await page.locator('main').innerText()).not.toMatch(/typo|Did you mean/);
  }
  await page.goto('/admin');
});

describe('an editor below super admin', () => {
  const computedAt = async () => (await http.get('/api/news')).body.computedAt;

  test('assigns a flag by keyboard', async () => {
    await page.getByRole('link', { name: 'Cache Flag' }).first().click();
    await field('Articles').fill('News | <b>bold</b>');
    await page.keyboard.press('Enter');
    await notice('The flags were saved.');
    expect(await field('Articles').inputValue()).toBe('news, <b>bold</b>');
    await page.reload();
    expect(await field('Articles').inputValue()).toBe('news, <b>bold</b>');
  });

  test('publishes an entry, which invalidates the fragment', async () => {
    await computedAt();
    const { documentId } = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'comet' } });
    await page.goto(articlesPage(`/${documentId}`));
    await page.locator('[name=title]').fill('Published in a browser');
    await button('Publish').click();
    await notice('Published document');
    expect((await http.get('/api/news')).body.headlines).toContain('Published in a browser');
  });

  test('invalidates a source', async () => {
    await page.goto(PAGE);
    const before = await computedAt();
    expect(
      await invalidatedBy(cache, ['news', 'home'], () =>
        button('Invalidate Articles')
          .click()
          .then(() => notice('Invalidated: Articles')),
      ),
    ).toEqual(['news']);
    expect(await computedAt()).not.toBe(before);
  });

  test('invalidates any flags, and is told of a bad one', async () => {
    const submit = async (flags, answer) => {
      await page.getByRole('textbox', { name: 'Flags to invalidate' }).fill(flags);
      await button('Invalidate flags').click();
      await notice(answer);
    };
    expect(
      await invalidatedBy(cache, ['any', 'news'], () => submit('any, entry:', 'has no id after its colon')),
    ).toEqual([]);
    expect(await invalidatedBy(cache, ['any', 'news'], () => submit('any', 'Invalidated: any'))).toEqual(['any']);
    await submit('nwes', 'Nothing is known to use “nwes”. Did you mean “news”?');
    await submit('unheard-of', 'Done, but no content has the flag unheard-of');
  });

  test('invalidates everything, after confirming', async () => {
    const answer = async (choice) => {
      await button('Invalidate all flagged caches').click();
      await button(choice, page.getByRole('alertdialog')).click();
    };
    expect(await invalidatedBy(cache, ['any'], () => answer('Cancel'))).toEqual([]);
    expect(
      await invalidatedBy(cache, ['any'], () =>
        answer('Invalidate all').then(() => notice('All caches were invalidated.')),
      ),
    ).toEqual(['any']);
  });

  test('keeps what was typed when the save is refused', async () => {
    await page.goto(PAGE);
    await field('Tags').fill('tags, tag:');
    await button('Save').click();
    await notice(`"${TAG}": The flag "tag:" has no id`);
    expect(await field('Tags').inputValue()).toBe('tags, tag:');
  });

  test('is warned on leaving unsaved changes', async () => {
    const leave = async (choice) => {
      await page.getByRole('link', { name: 'Home' }).first().click();
      await button(choice, page.getByRole('alertdialog')).click();
    };
    await leave('Cancel');
    expect(await field('Tags').inputValue()).toBe('tags, tag:');
    await leave('Leave');
    await page.waitForURL((url) => !url.pathname.includes('cache-flag'));
  });

  test('filters the sources, and sees locked and missing ones', async () => {
    await page.goto(PAGE);
    await page
      .getByRole('region', { name: /no longer exist/ })
      .getByText('ghost', { exact: true })
      .waitFor();
    const filter = page.getByPlaceholder('Filter by name or flag');
    await filter.fill('HOME');
    await expect.poll(() => page.locator('main li').count()).toBe(1);
    expect(
      await page
        .locator('main li')
        .getByRole('img', { name: /Locked/ })
        .count(),
    ).toBe(1);
    await filter.fill('nothing');
    await notice('Nothing matches “nothing”.');
  });

  test('sees loading, then an error with a way to try again', async () => {
    const gate = createGate();
    await page.route(
      '**/cache-flag/sources',
      (route) => gate.wait().then(() => route.fulfill({ status: 500, json: { error: { message: 'Broken' } } })),
      { times: 1 },
    );
    await page.goto(PAGE);
    await gate.reached;
    await page.getByText('Loading…').waitFor({ state: 'attached' });
    gate.open();
    await notice('This could not be loaded: Broken');
    await button('Try again').click();
    expect(await field('Articles').inputValue()).toContain('news');
  });
});

describe('permissions', () => {
  async function visitWith(...names) {
    const own = await signIn(await openPage(browser, app), await createAdmin(app, names.map(permission)));
    await own.goto(PAGE);
    return own;
  }

  test('read shows the flags, and no way to change or invalidate them', async () => {
    const own = await visitWith('read');
    expect(await field('Articles', own).isDisabled()).toBe(true);
    expect(await own.getByRole('button', { name: /Invalidate|Save/ }).count()).toBe(0);
    expect(await own.getByRole('tab').allTextContents()).toEqual(['Flags', 'Overview', 'Routes', 'Cached', 'Activity']);
  });

  test('invalidate shows the button, and no flags', async () => {
    const own = await visitWith('invalidate');
    await button('Invalidate all flagged caches', own).waitFor();
    expect([await field('Articles', own).count(), await own.getByRole('tab').count()]).toEqual([0, 1]);
  });

  test('settings shows that tab alone', async () => {
    const own = await visitWith('settings');
    await own.getByRole('switch', { name: 'Observe only' }).waitFor();
    expect(await own.getByRole('tab').allTextContents()).toEqual(['Settings']);
  });

  test('none shows neither the link nor the page', async () => {
    const own = await visitWith();
    await own.getByText("You don't have the permissions").waitFor();
    expect(await own.getByRole('link', { name: 'Cache Flag' }).count()).toBe(0);
  });
});

describe('the panel explains', () => {
  const open = async (name) => {
    await page.goto(PAGE);
    await page.getByRole('tab', { name }).click();
  };
  const card = (name) => page.getByRole('region', { name });

  test('a source flag that looks like a typo of one in use, and no other unused one', async () => {
    await sources.set(TAG, 'nesw, unused');
    await page.goto(PAGE);
    await card('Responses stay fresh by themselves').waitFor();
    await field('Tags').waitFor();
    expect(await page.getByText(/^Nothing cached has used/).allTextContents()).toEqual([
      'Nothing cached has used “nesw”, but “news” is in use. Did you mean that?',
    ]);
    await sources.set(TAG, '');
  });

  test('whether it works, and why something was not cached', async () => {
    await warm(() => http.get('/api/articles?populate=*'));
    await http.get('/api/articles?status=draft');
    await open('Overview');
    await card('Why was something not cached?').getByText('It was a draft or a preview.').waitFor();
    expect(await card('Is it working?').textContent()).toMatch(
      /of process \d+ on the server.*3 hits, 1 miss.*Healthy.*Fastest pathOn/,
    );
    expect(
      await page
        .getByRole('img', { name: /hit rate by minute/ })
        .locator('rect')
        .count(),
    ).toBeGreaterThan(0);

    const settings = await card('Settings in effect').textContent();
    expect([settings.includes('edge.purgersfastly'), settings.includes(API_KEY), settings.includes(TOKEN)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('what is cached, by page and by search, and invalidates one fragment', async () => {
    const teaser = (index, value) => cache.fragment({ key: `teaser-${index}`, flags: ['news', 'nwes'] }, () => value);
    for (let index = 0; index < 30; index += 1) await teaser(index, 'old');
    await open('Cached');
    await button('Next').click();
    await page.getByText('teaser-0', { exact: true }).waitFor();

    await page.getByPlaceholder('Search by key, URL or flag').fill('teaser-29');
    await card('1 cached item').getByText('No content has the flag “nwes”, but some has “news”.').waitFor();
    await button('Invalidate teaser-29').click();
    await notice('Nothing cached matches the search.');
    expect([await teaser(28, 'new'), await teaser(29, 'new')]).toEqual(['old', 'new']);
  });

  test('what an edit cleared', async () => {
    await open('Activity');
    const row = page.locator('main li').filter({ hasText: 'actions/publish' });
    expect(await row.innerText()).toMatch(/Editor\s+Articles: Published in a browser\s+Flags:\s+news.*Invalidated \d/s);
    expect(await row.innerText()).not.toContain('element:');
    await row.getByText('For developers').click();
    expect(await row.innerText()).toMatch(/POST .*element:/s);
    await row.scrollIntoViewIfNeeded();
    await screenshot(page, 'activity-edit');
    expect(await page.getByText('Strapi’s housekeeping').count()).toBe(1);
  });

  test('what a cached response depends on', async () => {
    await http.get('/api/articles?filters[slug]=comet');
    await open('Cached');
    const row = page.locator('main li').filter({ hasText: '=comet' });
    expect(await row.innerText()).toContain('Articles: Published in a browser');
  });

  test('why a route is not cached, and what to do', async () => {
    await http.get('/api/news');
    await open('Routes');
    expect(await page.getByRole('row', { name: /^\/api\/news/ }).innerText()).toContain('Add it to the included paths');
    expect(await card('What else could be cached?').innerText()).toContain("responses.include: ['^/api/news$']");
    await page.getByPlaceholder('Filter by route or operation').fill('articles');
    await expect.poll(() => page.getByRole('rowheader').count()).toBe(1);
    expect(await page.getByRole('row').last().innerText()).toMatch(/\/api\/articles.*front lane\): \d/s);
  });

  test('what the self-check found, as text', async () => {
    verification.noteCheck();
    verification.noteMismatch({ route: '/api/prices', paths: ['data[0].<b>price</b>'], cause: 'unseen-write' });
    await open('Overview');
    expect(await card('Is it right?').textContent()).toMatch(
      /Mismatches1.*\/api\/prices.*another program.*cache-flag\/invalidate.*<b>price<\/b>/,
    );
  });

  test('how far a long operation has come', async () => {
    slowGate = createGate();
    await open('Operations');
    await page.getByRole('radio', { name: 'Some URLs' }).click();
    await page.getByRole('textbox', { name: 'Paths, one on each line' }).fill('/api/tags\n/api/slow\n');
    await button('Warm').click();
    await page.getByRole('progressbar', { name: 'Warming: 1 of 2' }).waitFor();
    await screenshot(page, 'operation-running');
    slowGate.open();
    await notice('2 warmed, 0 skipped');
    expect((await http.get('/api/slow')).headers['x-cache']).toBe('HIT');
  });

  test('that refreshing everything invalidates everything, before it does so', async () => {
    const answer = async (choice) => {
      await button('Refresh').click();
      await button(choice, page.getByRole('alertdialog', { name: 'Refresh everything?' })).click();
    };
    await page.getByRole('radio', { name: 'Everything' }).click();
    expect(await invalidatedBy(cache, ['any'], () => answer('Cancel'))).toEqual([]);
    const refreshed = () => expect.poll(() => card('Recent operations').getByText('Done').count()).toBe(2);
    expect(await invalidatedBy(cache, ['any'], () => answer('Refresh everything').then(refreshed))).toEqual(['any']);
  });

  test('a failed purge, and retries it', async () => {
    cdn.intercept = () => [403, {}, { msg: 'No such token' }];
    await cache.invalidate('refused');
    await notice(/Failed on .*HTTP 403.*No such token/);
    cdn.intercept = undefined;
    await button('Retry failed purges').click();
    await notice(/0 tags pending.*0 purges failed/);
    await button('Test connections').click();
    await notice('Every CDN accepted the test.');
    expect(cdn.violations).toEqual([]);
  });
});

describe('the settings', () => {
  const textbox = (name) => page.getByRole('textbox', { name, exact: true });
  const observe = () => page.getByRole('switch', { name: 'Observe only' });
  const save = async () => {
    await page.getByRole('button', { name: 'Save' }).click();
    await notice('The settings were saved.');
  };

  test('lock what the config sets, and mark a bad value at its field', async () => {
    await page.goto(`${PAGE}?tab=settings`);
    expect(await page.getByRole('switch', { name: 'Cache REST responses' }).isDisabled()).toBe(true);
    expect(await textbox('Included paths').isDisabled()).toBe(true);

    await textbox('Excluded paths').fill('^/api/(a+)+$');
    await textbox('REST duration').fill('soon');
    await button('Save').click();
    await notice('Nothing was saved.');
    const description = (name) =>
      textbox(name).evaluate((input) => document.getElementById(input.getAttribute('aria-describedby')).textContent);
    expect(await description('Excluded paths')).toContain('looks like a regular expression');
    expect(await description('REST duration')).toContain('"soon" is not a duration');
    await inBothThemes('settings-refused');
  });

  test('apply once they are saved', async () => {
    await textbox('Excluded paths').fill('/api/authors*');
    await textbox('REST duration').fill('2 hours');
    await observe().press('Space');
    await save();
    expect((await http.get('/api/authors')).headers['cache-status']).toContain('excluded');
    await page.reload();
    expect([await textbox('REST duration').inputValue(), await observe().isChecked()]).toEqual(['2 hours', true]);
  });

  test('show no ignored parameters where Strapi refuses unknown ones', async () => {
    strapi.config.set('api.rest.strictParams', true);
    await page.reload();
    await notice('No parameter is ignored');
    strapi.config.set('api.rest.strictParams', false);
    expect(await textbox('Ignored parameters').inputValue()).toBe('');
  });

  test('in observe mode, lead the overview with what caching would give', async () => {
    for (const wouldHit of [false, true, true, true]) verification.noteObserved({ wouldHit, ms: 500 });
    await page.getByRole('tab', { name: 'Overview' }).click();
    expect(await page.getByRole('region', { name: 'What would caching give?' }).textContent()).toMatch(
      /75%3 of 4 requests.*1\.5 sec/,
    );
    await inBothThemes('observing');
    await page.getByRole('tab', { name: 'Settings' }).click();
    await observe().click();
    await save();
  });
});

describe('elsewhere in the admin panel', async () => {
  const [a, b] = (
    await strapi.documents(ARTICLE).findMany({ filters: { slug: ['aurora', 'tides'] }, sort: 'slug' })
  ).map(({ documentId }) => documentId);
  const flags = [`entry:${a}`, `entry:${b}`];
  const done = 'Invalidated: the caches of 1 entry';

  test("a side panel shows what a publish invalidated and the entry's flags, and invalidates them", async () => {
    await http.get(`/api/articles/${a}`);
    await page.goto(articlesPage(`/${a}`));
    await page.locator('[name=title]').fill('Northern lights');
    await button('Publish').click();
    await page.getByText(`/api/articles/${a}`, { exact: true }).waitFor();
    expect(await page.getByText(flags[0], { exact: true }).isVisible()).toBe(false);
    await page.getByText('For developers').click();
    await page.getByText(flags[0], { exact: true }).waitFor();
    await inBothThemes('side-panel', 'aside:has(details)');
    expect(
      await invalidatedBy(cache, flags, () =>
        button('Invalidate caches')
          .click()
          .then(() => notice(done)),
      ),
    ).toEqual([flags[0]]);
  });

  test('a bulk action invalidates the selection', async () => {
    await page.goto(articlesPage());
    await page.getByRole('row').filter({ hasText: 'Why tides turn' }).getByRole('checkbox').check();
    expect(
      await invalidatedBy(cache, flags, () =>
        button('Invalidate caches')
          .click()
          .then(() => notice(done)),
      ),
    ).toEqual([flags[1]]);
  });

  test('a widget leads to the overview', async () => {
    await page.goto('/admin');
    await page.getByText('From the cache', { exact: true }).scrollIntoViewIfNeeded();
    await inBothThemes('widget', 'div:has(> dl)');
    await page.getByRole('link', { name: 'Open the overview' }).click();
    expect(await page.getByRole('tab', { selected: true }).textContent()).toBe('Overview');
  });
});

describe.each([
  ['light', 1280],
  ['dark', 1280],
  ['light', 390],
])('in the %s theme at %d px', (colorScheme, width) => {
  beforeAll(async () => {
    await sources.set(ARTICLE, 'news, home');
    await cache.fragment({ key: 'home-page', flags: 'home, nwes' }, () => 'html');
    await warm(() => http.get('/api/articles?populate=*'));
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 1000 });
    await page.goto(PAGE);
  });

  test.each(TABS)('the %s tab is accessible and does not overflow', async (tab, heading) => {
    await page.getByRole('tab', { name: tab }).click();
    await page.getByRole('heading', { name: heading }).waitFor();
    await screenshot(page, `${tab}-${colorScheme}-${width}`);
    expect(await accessibilityFaults(page)).toEqual([]);
    expect(await page.locator('main').evaluate((main) => main.scrollWidth - main.clientWidth)).toBe(0);
  });
});
