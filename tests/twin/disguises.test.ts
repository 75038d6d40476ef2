import { describe, expect, test } from 'vitest';

import { startTwins } from './support/twins';

describe('an app that has replaced the listener of the HTTP server', async () => {
  const run = await startTwins('disguises', { guardsListener: true, isStock: true });

  test('that guard runs on a hit', () => run('refuses', { name: 'listener' }));
  test.each(['dispatch', 'allowedMethods'])('so does a layer that is named %s', (name) =>
    run('refuses', { name, path: '/categories?sort=name&fields=name' }),
  );
  test('stock requests that overlap are each right, and stored', () => run('stock requests that overlap'));
  test('so does a middleware that an earlier plugin adds to each route', () =>
    run('refuses', { name: 'routes', path: '/authors?sort=name&fields=name' }));
  test('what is put on a socket keeps callers apart', () => run('what a listener puts on a socket'));
  test('what it puts in an async store keeps callers apart', () => run('what a listener puts in an async store'));
});

describe('an app with guards that look like Strapi’s code', async () => {
  const run = await startTwins('disguises');

  test.each(['source', 'verify', "one of Strapi's names"])('the one by %s runs on a hit', (name) =>
    run('refuses', { name }),
  );
  test('they are named as the app’s', async () => {
    expect((await run('blocker')).blocker).toBe('the middleware app::middleware, strapi::poweredBy');
  });
});
