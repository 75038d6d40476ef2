import { expect, test } from 'vitest';

import { bootApp } from '../support/app';
import { accessibilityFaults, launchBrowser, openPage } from '../support/browser';
import { publishArticle } from '../support/content.mjs';

const app = await bootApp();
const browser = await launchBrowser();

/** Opens the example's Twig page, and waits until its hole is filled or has failed. */
async function visit(name, prepare = () => undefined) {
  const page = await openPage(browser, app);
  await page.context().addCookies([{ name: 'name', value: name, url: app.origin }]);
  await page.addInitScript(() => {
    window.events = [];
    for (const type of ['beforefill', 'afterfill', 'error']) {
      document.addEventListener(`cacheflag:${type}`, ({ target, detail }) =>
        window.events.push([type, detail.url, target.textContent]),
      );
    }
  });
  await prepare(page);
  await page.goto('/api/page');
  await page.waitForFunction(() => window.events.length === 2);
  return {
    page,
    events: await page.evaluate(() => window.events),
    rendered: await page.locator('#rendered').textContent(),
  };
}

test('two visitors get one cached page, each with their own greeting', async () => {
  const [first, second] = [await visit('reader'), await visit('<i>writer</i>')];
  expect(second.rendered).toBe(first.rendered);
  expect(first.events).toEqual([
    ['beforefill', '/api/greeting', 'Hello.'],
    ['afterfill', '/api/greeting', expect.stringContaining('Hello, reader.')],
  ]);
  expect(await second.page.locator('#greeting').textContent()).toContain('Hello, <i>writer</i>.');
  expect(await accessibilityFaults(first.page)).toEqual([]);
});

test('the page is fresh after a publish', async () => {
  await publishArticle(app, { title: 'Cats & <dogs>' });
  expect(await (await visit('reader')).page.locator('li').allTextContents()).toContain('Cats & <dogs>');
});

test('an HTML answer fills the hole as markup', async () => {
  const { page } = await visit('reader', (own) =>
    own.route('**/api/greeting', (route) => route.fulfill({ contentType: 'text/html', body: '<b>cart</b>' })),
  );
  expect(await page.locator('#greeting b').textContent()).toBe('cart');
});

test('a failure leaves the placeholder', async () => {
  const { events } = await visit('reader', (own) =>
    own.route('**/api/greeting', (route) => route.fulfill({ status: 500 })),
  );
  expect(events[1]).toEqual(['error', '/api/greeting', 'Hello.']);
});
