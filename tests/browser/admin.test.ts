import { describe, expect, test } from 'vitest';

import { ARTICLE, bootApp, HOMEPAGE, TAG } from '../support/app';
import { accessibilityFaults, buildAdminPanel, launchBrowser, openPage, screenshot, signIn } from '../support/browser';
import { createAdmin } from '../support/callers';
import { createGate } from '../support/gate';
import { endedBy } from '../support/probes';

const PAGE = '/admin/plugins/cache-flag';
const permission = (name) => `plugin::cache-flag.${name}`;

const app = await bootApp({
  config: { sources: { [HOMEPAGE]: 'home', 'api::gone.gone': 'ghost' }, responses: { enabled: true } },
  beforeBoot: buildAdminPanel,
  serveAdminPanel: true,
});
const { strapi, cache, sources, http } = app;
const browser = await launchBrowser();

const EDITS_ARTICLES = ['read', 'update', 'publish'].map((name) => ({
  action: `plugin::content-manager.explorer.${name}`,
  subject: ARTICLE,
  properties: { fields: ['title', 'slug'], locales: ['en'] },
}));
const editor = await createAdmin(app, [...['read', 'edit', 'invalidate'].map(permission), ...EDITS_ARTICLES]);
const page = await signIn(await openPage(browser, app), editor);

const button = (name, within = page) => within.getByRole('button', { name, exact: true });
const field = (name, within = page) => within.getByRole('textbox', { name: `Flags of ${name}`, exact: true });
const notice = (text) => page.getByText(text).first().waitFor();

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

  test('publishes an entry, which ends the fragment', async () => {
    await computedAt();
    const { documentId } = await strapi.documents(ARTICLE).findFirst({ filters: { slug: 'comet' } });
    await page.goto(`/admin/content-manager/collection-types/${ARTICLE}/${documentId}`);
    await page.locator('[name=title]').fill('Published in a browser');
    await button('Publish').click();
    await notice('Published document');
    expect((await http.get('/api/news')).body.headlines).toContain('Published in a browser');
  });

  test('invalidates a source', async () => {
    await page.goto(PAGE);
    const before = await computedAt();
    expect(
      await endedBy(cache, ['news', 'home'], () =>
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
    expect(await endedBy(cache, ['any', 'news'], () => submit('any, entry:', 'has no id after its colon'))).toEqual([]);
    expect(await endedBy(cache, ['any', 'news'], () => submit('any', 'Invalidated: any'))).toEqual(['any']);
  });

  test('invalidates everything, after confirming', async () => {
    const answer = async (choice) => {
      await button('Invalidate all flagged caches').click();
      await button(choice, page.getByRole('alertdialog')).click();
    };
    expect(await endedBy(cache, ['any'], () => answer('Cancel'))).toEqual([]);
    expect(
      await endedBy(cache, ['any'], () => answer('Invalidate all').then(() => notice('All caches were invalidated.'))),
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
    await page.getByRole('region', { name: 'Sources that no longer exist' }).getByText('ghost').waitFor();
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
    await notice('No source matches “nothing”.');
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
  });

  test('invalidate shows the button, and no flags', async () => {
    const own = await visitWith('invalidate');
    await button('Invalidate all flagged caches', own).waitFor();
    expect(await field('Articles', own).count()).toBe(0);
  });

  test('none shows neither the link nor the page', async () => {
    const own = await visitWith();
    await own.getByText("You don't have the permissions").waitFor();
    expect(await own.getByRole('link', { name: 'Cache Flag' }).count()).toBe(0);
  });
});

test.each([
  ['light', 1280],
  ['dark', 1280],
  ['light', 390],
])('the %s theme at %d px is accessible and does not overflow', async (colorScheme, width) => {
  await sources.set(ARTICLE, 'news, home');
  await sources.set('api::category.category', 'menu');
  await page.emulateMedia({ colorScheme });
  await page.setViewportSize({ width, height: 900 });
  await page.goto(PAGE);
  await field('Articles').waitFor();
  await screenshot(page, `flags-${colorScheme}-${width}`);
  expect(await accessibilityFaults(page)).toEqual([]);
  expect(await page.locator('main').evaluate((main) => main.scrollWidth - main.clientWidth)).toBe(0);
});
