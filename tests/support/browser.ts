import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';

import { chromium } from 'playwright-core';
import { afterAll } from 'vitest';

import { ROOT } from './app-folder.mjs';
import { PASSWORD } from './callers.mjs';
import { run } from './processes.mjs';
import { findProgram } from './programs.mjs';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core'), 'utf8');

export function buildAdminPanel({ folder }) {
  const env = { ...process.env, TEST_PLUGINS: JSON.stringify(globalThis.testPlugins) };
  return run(process.execPath, [path.join(ROOT, 'example/build-admin.js')], { cwd: folder, env });
}

export async function launchBrowser() {
  const browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    args: ['--disable-quic', '--disable-gpu'],
  });
  afterAll(() => browser.close());
  return browser;
}

/** A page that can reach the app and nothing else. */
export async function openPage(browser, { origin }, options = {}) {
  const context = await browser.newContext({
    baseURL: origin,
    viewport: { width: 1280, height: 900 },
    reducedMotion: 'reduce',
    ...options,
  });
  await context.route(
    (url) => url.origin !== origin,
    (route) => route.abort(),
  );
  // Strapi draws its action buttons in idle callbacks, which a headless page can put off for good. Without them it uses timers.
  await context.addInitScript(() => {
    delete window.requestIdleCallback;
    delete window.cancelIdleCallback;
  });
  context.setDefaultTimeout(60_000);
  return context.newPage();
}

export async function signIn(page, { email }) {
  await page.goto('/admin/auth/login');
  await page.locator('[name=email]').fill(email);
  await page.locator('[name=password]').fill(PASSWORD);
  await page.getByRole('button', { name: 'Login' }).click();
  await page.waitForURL((url) => !url.pathname.includes('/auth/'));
  return page;
}

/** What axe-core finds against WCAG 2 A and AA in the page's main content, or another part. */
export async function accessibilityFaults(page, selector = 'main') {
  await page.evaluate(AXE);
  const { violations } = await page.evaluate(
    (part) => window.axe.run(part, { runOnly: ['wcag2a', 'wcag2aa'] }),
    selector,
  );
  return violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html.slice(0, 200)}`));
}

/** With SCREENSHOTS set to a folder, saves the page there. */
export async function screenshot(page, name) {
  if (!process.env.SCREENSHOTS) return;
  const banner = page
    .locator('div', { hasText: 'Introducing the new Media Library' })
    .getByRole('button', { name: 'Close' })
    .first();
  if (await banner.isVisible()) await banner.dispatchEvent('click');
  await page.screenshot({ path: path.resolve(ROOT, process.env.SCREENSHOTS, `${name}.png`) });
}
