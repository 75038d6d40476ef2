import assert from 'node:assert/strict';

import { chromium } from 'playwright-core';

import { findProgram } from '../support/programs.mjs';
import { ADMIN } from './answers.mjs';

/** Each tab, and a text that it shows only once its data has come. */
const TABS = {
  Overview: 'Response hit rate',
  Routes: '/api/articles/:id',
  Entries: '/api/headline',
  Activity: 'Articles',
  Operations: 'No CDN is configured.',
  Settings: 'Cache REST responses',
  Flags: 'Articles',
};

async function visit(page, documentId) {
  const button = (name) => page.getByRole('button', { name, exact: true });

  await page.goto('/admin/auth/login');
  await page.locator('[name=email]').fill(ADMIN.email);
  await page.locator('[name=password]').fill(ADMIN.password);
  await button('Login').click();
  await page.getByRole('link', { name: 'Cache Flag' }).first().click();

  for (const [name, text] of Object.entries(TABS)) {
    await page.getByRole('tab', { name }).click();
    await page.getByRole('tabpanel', { name }).getByText(text).filter({ visible: true }).first().waitFor();
  }

  await page.getByRole('textbox', { name: 'Flags of Articles', exact: true }).fill('home');
  await page.keyboard.press('Enter');
  await page.getByText('The flags were saved.').first().waitFor();
  await button('Invalidate all flagged caches').click();
  await button('Invalidate all').click();
  await page.getByText('All caches were invalidated.').first().waitFor();

  await page.goto(`/admin/content-manager/collection-types/api::article.article/${documentId}`);
  await button('Invalidate caches').click();
  await page.getByText('Invalidated: the caches of 1 entry').first().waitFor();
}

/** Uses each tab of the plugin's page, and its side panel, in Chromium. */
export async function checkAdminPage({ origin, documentId }) {
  const executablePath = findProgram('chromium');
  assert.ok(executablePath, 'chromium is not on the PATH.');
  const browser = await chromium.launch({ executablePath, args: ['--disable-quic', '--disable-gpu'] });
  try {
    const page = await browser.newPage({ baseURL: origin, reducedMotion: 'reduce' });
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));
    page.setDefaultTimeout(60_000);
    await page.route(
      (url) => url.origin !== origin,
      (route) => route.abort(),
    );
    // Strapi draws side panels in idle callbacks, which a headless page can put off for good.
    await page.addInitScript('delete window.requestIdleCallback; delete window.cancelIdleCallback;');

    await visit(page, documentId).catch(async (cause) => {
      throw new Error(`The page shows:\n${await page.locator('body').innerText()}\n${errors.join('\n')}`, { cause });
    });
    assert.deepEqual(errors, []);
  } finally {
    await browser.close();
  }
}
