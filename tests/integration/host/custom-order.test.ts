/** Strapi keeps in memory which types have an order of their own. Releases before 5.61 have no such order. */
import { createRequire } from 'node:module';

import { expect, onTestFinished, test, vi } from 'vitest';

import { bootApp, TAG } from '../../support/app';
import { publish } from '../../support/content.mjs';
import { outcomeOf, warm } from '../../support/probes';

const { version } = createRequire(import.meta.url)('@strapi/strapi/package.json');
const app =
  version.localeCompare('5.61.0', 'en', { numeric: true }) >= 0 &&
  (await bootApp({
    config: { responses: { enabled: true } },
    created: (strapi) => strapi.config.set('features', { future: { unstableCustomOrder: true } }),
  }));

const service = (name) => app.strapi.plugin('content-manager').service(name);
const list = () => app.http.get('/api/tags?fields=name');
const namesIn = (entries) => entries.map(({ name }) => name);
const truth = async () => namesIn(await app.strapi.documents(TAG).findMany({ status: 'published' }));

/** As another instance would, so that this one's memory is left as it is. */
async function storeSetting(customOrder) {
  const type = app.strapi.contentType(TAG);
  const { settings, ...rest } = await service('content-types').findConfiguration(type);
  await service('content-types').updateConfiguration(type, { ...rest, settings: { ...settings, customOrder } });
}

/** Returns the names in their own order, which is cached. */
async function reorder() {
  await storeSetting(true);
  await service('custom-order').applySettings(TAG, { customOrder: true });
  const { documentId } = await publish(app, TAG, { name: 'moved' });
  const [, anchor] = await app.strapi.documents(TAG).findMany();
  await service('custom-order').move({ uid: TAG, documentId, anchorId: anchor.documentId, placement: 'before' });
  const names = namesIn((await warm(list)).body.data);
  expect(names).toEqual(await truth());
  return names;
}

test.runIf(app)('a list is fresh once the order is switched off', async () => {
  const ordered = await reorder();
  await storeSetting(false);
  await service('custom-order').applySettings(TAG, { customOrder: false });
  expect(await truth()).not.toEqual(ordered);
  expect(namesIn((await warm(list)).body.data)).toEqual(await truth());
});

test.runIf(app)('an instance that has not heard of that yet stores no list', async () => {
  const ordered = await reorder();
  await storeSetting(false);
  expect([outcomeOf(await list()), outcomeOf(await list())]).toEqual(['settings-changed', 'settings-changed']);

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 11_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await expect.poll(async () => outcomeOf(await list())).toBe('HIT');
  expect(await truth()).not.toEqual(ordered);
  expect(namesIn((await list()).body.data)).toEqual(await truth());
});
